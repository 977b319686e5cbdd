"""Agents name a user by username, or by single sign-on issuer and subject, which nobody else can come to have."""

import hashlib

from django.contrib.auth.models import User

from connections.models import Identity
from connections.storage.compiled_queries import Lookup, Rows

_IDENTITY = Lookup(Rows(Identity, by=["issuer", "subject"], only=["id", "user"]))
_USER = Lookup(Rows(User, by=["id"]))


def user_with_subject(issuer: str, subject: str) -> User | None:
    identity = _IDENTITY([issuer, subject])
    found = _USER([identity[0].user_id]) if identity else None
    return found[0] if found else None


def username_for(user: str | None, issuer: str | None) -> str | None:
    """With an issuer, `user` is a subject. Someone who has not signed in yet gets a stand-in name."""
    if user is None or issuer is None:
        return user
    found = user_with_subject(issuer, user)
    return found.username if found else _stand_in(issuer, user)


def names_of(user: User) -> list[str]:
    """Every name under which a consent link may have been made for this user."""
    return [
        user.username,
        *(_stand_in(row.issuer, row.subject) for row in Identity.objects.filter(user=user)),
    ]


def _stand_in(issuer: str, subject: str) -> str:
    # No username holds a space.
    return "subject " + hashlib.sha256(f"{issuer}\n{subject}".encode()).hexdigest()[:32]
