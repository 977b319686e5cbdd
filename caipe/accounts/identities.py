"""From an issuer's claims to a user. A user is their issuer and subject, never a name or an address."""

from typing import Any

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction

from broker.lookups.usernames import user_with_subject
from caipe.accounts import imported_users
from caipe.accounts.issuer import sso_settings
from caipe.accounts.names import names_to_try
from connections.models import Identity
from connectors.calls.replies import at_path
from connectors.errors import Conflict, Forbidden
from connectors.text import plain


def known_user(claims: dict[str, Any]) -> User | None:
    """Whose ID token it is. People who signed in before the subject claim was set are still found by `sub`."""
    return _with_subject(claims, subject_in(claims)) or _with_subject(claims, claims["sub"])


def bearer_of(claims: dict[str, Any]) -> User | None:
    """Whose access token it is."""
    name = sso_settings().subject_claim
    if name == "sub":
        return _with_subject(claims, claims["sub"])
    if (subject := claim(claims, name)) and (user := _with_subject(claims, subject)):
        return user
    # Its `sub` may be a login that people choose, so that counts only until the claim is known for the person.
    user = _with_subject(claims, claims["sub"])
    return None if user is None or Identity.objects.filter(user=user, claim=name).exists() else user


def subject_in(claims: dict[str, Any]) -> Any:
    """Okta has the claim only in access tokens, and the same value as its ID tokens' `sub`."""
    return claim(claims, sso_settings().subject_claim) or claims["sub"]


def _with_subject(claims: dict[str, Any], subject: Any) -> User | None:
    if not isinstance(subject, str) or not subject or plain(subject, 255) != subject:
        raise Forbidden("The token's subject is empty, too long or not printable.")
    return user_with_subject(claims["iss"], subject)


def user_for(claims: dict[str, Any]) -> User:
    """The person's account, made at their first sign-in; its admin rights follow the group at every one."""
    user, sso = known_user(claims) or _create(claims), sso_settings()
    if imported_users.awaits_name(user):
        imported_users.give_name(user, _names(claims))
    if sso.subject_claim != "sub":
        key = {"issuer": claims["iss"], "subject": subject_in(claims)}
        Identity.objects.get_or_create(**key, defaults={"user": user})
        Identity.objects.filter(**key).update(claim=sso.subject_claim)
    if sso.admin_group:
        user.is_staff = user.is_superuser = _is_in_admin_group(claims)
        user.save(update_fields=["is_staff", "is_superuser"])
    return user


def _is_in_admin_group(claims: dict[str, Any]) -> bool:
    """Keycloak sends a group as its path. Only the first slash is dropped, so a subgroup of that name is another."""
    sent = claim(claims, sso_settings().groups_claim)
    groups = [group for group in (sent if isinstance(sent, list) else [sent]) if isinstance(group, str)]
    return sso_settings().admin_group.removeprefix("/") in [group.removeprefix("/") for group in groups]


def groups_left_out(claims: dict[str, Any]) -> bool:
    """For someone in very many groups, Entra says where to fetch them instead."""
    name, elsewhere = sso_settings().groups_claim, claims.get("_claim_names")
    is_overage = (isinstance(elsewhere, dict) and name in elsewhere) or (
        name == "groups" and "hasgroups" in claims
    )
    return bool(sso_settings().admin_group) and claim(claims, name) is None and is_overage


def claim(claims: dict[str, Any], name: str) -> Any:
    """By its whole name, which may be a URL, or else as a dotted path."""
    return claims[name] if name in claims else at_path(claims, name)


def wanted_username(claims: dict[str, Any]) -> str:
    name = claim(claims, sso_settings().username_claim)
    unverified = sso_settings().username_claim == "email" and claims.get("email_verified") in (False, "false")
    return name if isinstance(name, str) and name and not unverified else ""


def _names(claims: dict[str, Any]) -> list[str]:
    return names_to_try(wanted_username(claims) or claims["sub"], claims["iss"], claims["sub"])


def _create(claims: dict[str, Any]) -> User:
    for name in _names(claims):
        if not User.objects.filter(username__iexact=name).exists() and (user := _insert(name, claims)):
            return user
        if user := known_user(claims):
            return user
    raise Conflict(
        "An account could not be made for you, because its name is taken. Tell your administrator."
    )


def _insert(name: str, claims: dict[str, Any]) -> User | None:
    user = User(username=name)
    user.set_unusable_password()
    try:
        with transaction.atomic():
            user.save()
            Identity.objects.create(issuer=claims["iss"], subject=claims["sub"], user=user)
    except IntegrityError:
        # Another tab was first. MongoDB has rolled nothing back.
        User.objects.filter(username=name, password=user.password).delete()
        return None
    return user
