"""From an issuer's claims to a user. A user is their issuer and subject, never a name or an address."""

import hashlib
import re
import unicodedata
from typing import Any

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction

from broker.lookups.usernames import user_with_subject
from caipe.accounts.issuer import sso_settings
from connections.models import Identity
from connectors.calls.identity import at_path
from connectors.errors import Conflict, Forbidden
from connectors.text import plain


def known_user(claims: dict[str, Any]) -> User | None:
    subject = claims["sub"]
    if not subject or plain(subject, 255) != subject:
        raise Forbidden("The token's subject is empty, too long or not printable.")
    return user_with_subject(claims["iss"], subject)


def user_for(claims: dict[str, Any]) -> User:
    """The person's account, made at their first sign-in; its admin rights follow the group at every one."""
    user = known_user(claims) or _create(claims)
    if group := sso_settings().admin_group:
        groups = claim(claims, sso_settings().groups_claim)
        user.is_staff = user.is_superuser = group in (groups if isinstance(groups, list) else [groups])
        user.save(update_fields=["is_staff", "is_superuser"])
    return user


def claim(claims: dict[str, Any], name: str) -> Any:
    """By its whole name, which may be a URL, or else as a dotted path."""
    return claims[name] if name in claims else at_path(claims, name)


def wanted_username(claims: dict[str, Any]) -> str:
    name = claim(claims, sso_settings().username_claim)
    unverified = sso_settings().username_claim == "email" and claims.get("email_verified") in (False, "false")
    return name if isinstance(name, str) and name and not unverified else ""


def _create(claims: dict[str, Any]) -> User:
    wanted = wanted_username(claims) or claims["sub"]
    tidy = re.sub(r"[^\w.@+|:-]", "_", unicodedata.normalize("NFKC", wanted))[:140]
    suffix = hashlib.sha256(f"{claims['iss']} {claims['sub']}".encode()).hexdigest()[:8]
    # A name that had to be changed could be somebody else's real one.
    for name in [wanted, f"{tidy}-{suffix}"] if tidy == wanted else [f"{tidy}-{suffix}"]:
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
