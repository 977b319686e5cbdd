"""Removing a person in one step. The account stays, switched off, so that signing on cannot make it anew."""

from typing import NamedTuple

from django.contrib.auth.models import User

from connections import audit
from connections.linking.disconnect import retire
from connections.models import OWN, Action, Connection, PendingRevocation
from connections.signals import account_ended
from connections.token_care import revocations
from connections.token_care.revocations import Outcome
from connectors.errors import NotFound
from connectors.models import Connector
from connectors.text import plain


class Ended(NamedTuple):
    """One token that the person had, and what became of it at the provider."""

    provider: str
    revocation: Outcome
    message: str


def user_named(username: str) -> User:
    user = User.objects.filter(username=plain(username)).first()
    if user is None:
        raise NotFound(f'There is no user "{plain(username)}".')
    return user


def offboard(user: User, by: str) -> list[Ended]:
    """Safe to repeat, which also tries again the revocations that are pending. `by` is for the trail."""
    user.is_active = False
    if user.last_login or user.has_usable_password():  # Else it may mark an imported account.
        user.set_unusable_password()  # Browser sessions are bound to it, so they stay ended if they return.
    user.save(update_fields=["is_active", "password"])
    audit.record(Action.USER_OFFBOARDED, user, detail=f"By {by}.")
    ended = []
    # All are out of use before any is revoked, since a revocation that could harm a live one is not sent.
    for connection in list(Connection.objects.filter(user=user)):
        if connection.holder == OWN:
            account_ended.send(None, connection=connection, reason="The person was offboarded.")
            audit.record(Action.DISCONNECT, user, connection.connector_id, connection.reach)
        if retire(connection) is None:
            ended.append(
                ending(connection.connector, connection.holder, Outcome.UNSUPPORTED, connection.personal)
            )
    for pending in list(PendingRevocation.objects.filter(user_key=str(user.pk))):
        ended.append(ending(pending.connector, pending.holder, revocations.revoke_now(pending)))
    return sorted(ended, key=lambda each: (each.provider, each.message))


def ending(connector: Connector, holder: str, outcome: Outcome, is_personal: bool = False) -> Ended:
    """In words for an administrator."""
    name = connector.name
    token = f"{name}: the token" if holder == OWN else f"{name}: a token made for an agent"
    if outcome is Outcome.REVOKED:
        text = f"{token} is revoked."
    elif outcome is Outcome.PENDING:
        days = revocations.GIVE_UP_AFTER.days
        until = (
            f"We keep trying for {days} days"
            if connector.usable
            else f"Turn the connector on within {days} days"
        )
        text = f"{token} is not revoked yet. {until}."
    elif is_personal:
        text = f"{name}: the personal token could not be revoked. It works until it is deleted at {name}."
    else:
        text = f"{token} could not be revoked. It works until it expires, or this app is removed at {name}."
    return Ended(connector.pk, outcome, text)
