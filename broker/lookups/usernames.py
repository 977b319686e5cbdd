"""Agents name a user by username, or by single sign-on issuer and subject, which nobody else can come to have."""

import hashlib

from django.conf import settings
from django.contrib.auth.models import User

from connections.linking import departures
from connections.models import Identity
from connections.storage.compiled_queries import Lookup, Rows

_IDENTITY = Lookup(Rows(Identity, by=["issuer", "subject"], only=["id", "user"]))
_STAND_IN = "subject "  # No username holds a space.
_SEE_SETTINGS = "an administrator should check CAIPE_OIDC_SUBJECT_CLAIM and CAIPE_OIDC_OTHER_ISSUERS."
_USER = Lookup(Rows(User, by=["id"]))


def user_with_subject(issuer: str, subject: str) -> User | None:
    """An identity that an operator entered or imported may differ from `iss` by a final slash."""
    identity = _IDENTITY([issuer, subject]) or _IDENTITY([_other_spelling(issuer), subject])
    found = _USER([identity[0].user_id]) if identity else None
    return found[0] if found else None


def _other_spelling(issuer: str) -> str:
    return issuer.removesuffix("/") if issuer.endswith("/") else f"{issuer}/"


def username_for(user: str | None, issuer: str | None) -> str | None:
    """With an issuer, `user` is a subject. Someone who has not signed in yet gets a stand-in name."""
    if user is None or issuer is None:
        return user
    for name in _names_of_issuer(issuer):
        if found := user_with_subject(name, user):
            return found.username
    return stand_in(issuer, user)


def names_of(user: User) -> list[str]:
    """Every name under which a consent link may have been made for this user."""
    rows = Identity.objects.filter(user=user)
    return [
        user.username,
        *(stand_in(name, row.subject) for row in rows for name in _names_of_issuer(row.issuer)),
    ]


def _names_of_issuer(issuer: str) -> list[str]:
    """The sign-on server may put another name in its access tokens than in its ID tokens."""
    if not settings.SSO:
        return [issuer]
    ours = [settings.SSO.issuer, f"{settings.SSO.issuer}/", *settings.SSO.other_issuers]
    return list(dict.fromkeys([issuer, *ours])) if issuer in ours else [issuer]


def stand_in(issuer: str, subject: str) -> str:
    return _STAND_IN + hashlib.sha256(f"{issuer}\n{subject}".encode()).hexdigest()[:32]


def why_nobody(username: str) -> str:
    """For the trail."""
    if username.startswith(_STAND_IN):
        gone = departures.deleted_identities()
        if any(
            stand_in(name, subject) == username
            for issuer, subject in gone
            for name in _names_of_issuer(issuer)
        ):
            return departures.DELETED
        return f"Nobody has signed in with that issuer and subject. If they have, {_SEE_SETTINGS}"
    return departures.why_nobody(username)


def mistaken_name(name: str, user: User) -> str:
    """For someone who opens a link that is not theirs: why, if the agent probably meant them."""
    if name.startswith(_STAND_IN) and Identity.objects.filter(user=user).exists():
        return (
            "This link was made for another sign-on identity than yours. If it was meant for you, "
            "sign out and in again; failing that, an administrator will find the cause in the audit trail."
        )
    if name.strip().casefold() in (user.username.casefold(), user.email.casefold()):
        return (
            f'The agent asked for "{name}", but your username here is "{user.username}". '
            "It must be given exactly, in the same upper and lower case."
        )
    return ""
