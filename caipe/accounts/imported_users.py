"""Accounts made for people who have not signed in yet. They go by their subject until they do."""

import hashlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from django.contrib.auth.hashers import UNUSABLE_PASSWORD_PREFIX
from django.contrib.auth.models import User
from django.db import IntegrityError, transaction

from broker.models import ConsentRequest
from caipe.accounts.names import names_to_try
from connections.models import Identity
from connectors.errors import Conflict
from connectors.text import plain

# In place of a password. MongoDB may keep a user and lose their identity to a crash, and this finds the user again.
_MARK = f"{UNUSABLE_PASSWORD_PREFIX}imported:"


class Labels(NamedTuple):
    email: str
    name: str


def existing_users(issuer: str, subjects: Collection[str]) -> dict[str, Any]:
    """Their keys, by subject."""
    spellings = [issuer.rstrip("/"), issuer.rstrip("/") + "/"]
    rows = Identity.objects.filter(issuer__in=spellings, subject__in=list(subjects))
    return dict(rows.values_list("subject", "user_id"))


def add_users(issuer: str, people: Mapping[str, Labels]) -> dict[str, Any]:
    """Their keys, by subject. A matching name never joins a person to an account that is already here."""
    marks = {
        subject: _MARK + hashlib.sha256(f"{issuer}\n{subject}".encode()).hexdigest() for subject in people
    }
    names = {subject: names_to_try(subject, issuer, subject) for subject in people}
    every_name = [name for choices in names.values() for name in choices]
    taken = {user.username: user for user in User.objects.filter(username__in=every_name)}
    users = {}
    for subject, labels in people.items():
        mark = marks[subject]
        name = next(
            (name for name in names[subject] if name not in taken or taken[name].password == mark), None
        )
        if name is None:
            raise Conflict(f'No account can be made for "{plain(subject)}": {names[subject][-1]} is taken.')
        new = User(
            username=name, password=mark, email=plain(labels.email, 254), first_name=plain(labels.name, 150)
        )
        users[subject] = taken.setdefault(name, new)
    User.objects.bulk_create(user for user in users.values() if user.pk is None)
    Identity.objects.bulk_create(
        Identity(issuer=issuer, subject=key, user=user) for key, user in users.items()
    )
    return {subject: user.pk for subject, user in users.items()}


def awaits_name(user: User) -> bool:
    return user.password.startswith(_MARK)


def give_name(user: User, choices: list[str]) -> None:
    """At the first sign-in: the name that they would have had without the import, if it is free."""
    old = user.username
    user.set_unusable_password()
    for name in choices:
        if not User.objects.filter(username__iexact=name).exclude(pk=user.pk).exists() and _rename(
            user, name
        ):
            # The link that brought them here was made for the old name.
            ConsentRequest.objects.filter(username=old).update(username=name)
            break
    User.objects.filter(pk=user.pk, password__startswith=_MARK).update(password=user.password)
    user.refresh_from_db()


def _rename(user: User, name: str) -> bool:
    try:
        with transaction.atomic():
            User.objects.filter(pk=user.pk).update(username=name)
    except IntegrityError:
        return False
    return True
