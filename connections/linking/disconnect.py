"""Ending a connection: use stops at once, and revocation at the provider follows."""

import uuid
from typing import Any

from django.contrib.auth.models import User

from connections import audit
from connections.models import OWN, Action, Connection, PendingRevocation
from connections.notices import Notice
from connections.signals import account_ended
from connections.token_care import revocations
from connections.token_care.revocations import Outcome
from connectors.errors import NotFound


def owned_connection(user_id: Any, connection_id: object) -> Connection:
    """The user's own connection of that id. Someone else's looks the same as none."""
    try:
        return Connection.objects.get(pk=uuid.UUID(str(connection_id)), user_id=user_id, holder=OWN)
    except (ValueError, Connection.DoesNotExist):
        raise NotFound("You have no connection with that id. It may already be disconnected.") from None


def retire(connection: Connection) -> PendingRevocation | None:
    """Take the connection out of use. Its tokens are queued first, so that a crash cannot strand them."""
    current: Connection | None = connection
    while current:
        pending = revocations.queue(current)
        if current.unchanged().delete()[0]:
            return pending
        if pending:
            pending.delete()
        current = current.reread()
    return None


def _retire_held(connection: Connection) -> list[PendingRevocation | None]:
    held = Connection.objects.filter(
        user_id=connection.user_id, connector=connection.connector, account_stamp=connection.account_stamp
    )
    return [retire(row) for row in held.exclude(holder=OWN)]


def end_account(connection: Connection, reason: str) -> list[Outcome]:
    """End all that rested on this connection's account: approvals, and grants held for agents."""
    retired = _retire_held(connection)
    account_ended.send(None, connection=connection, reason=reason)
    return [revocations.revoke_now(pending) for pending in retired]


def disconnect(user: User, connection: Connection, detail: str = "") -> Outcome:
    # The user's own row goes last: until it does, an interrupted disconnect can be done again.
    *held, own = *_retire_held(connection), retire(connection)
    audit.record(Action.DISCONNECT, user, connection.connector_id, connection.reach, detail)
    others = end_account(connection, "The account was disconnected.") + list(
        map(revocations.revoke_now, held)
    )
    outcome = revocations.revoke_now(own)
    return Outcome.PENDING if outcome is Outcome.REVOKED and Outcome.PENDING in others else outcome


def describe(connection: Connection, outcome: Outcome) -> Notice:
    name, manage_url = connection.connector.name, connection.connector.definition.manage_url
    done = f"{name} is disconnected"
    if outcome is Outcome.REVOKED:
        return Notice("success", f"{done}, and {name} has revoked the token.")
    if connection.personal:
        return Notice("warning", f"{done}. Your personal token still works elsewhere; delete it at {name}.")
    by_hand = f"remove this app in your {name} account" + (f", at {manage_url}" if manage_url else ".")
    if outcome is Outcome.PENDING and connection.connector.usable:
        return Notice("warning", f"{done}. The token is not revoked yet; we will keep asking {name}.")
    return Notice("warning", f"{done}. We cannot revoke the token from here. To end it now, {by_hand}")


def retire_for_deleted_user(instance: User, **kwargs: Any) -> None:
    for connection in Connection.objects.filter(user_id=instance.pk):
        revocations.leave_to_upkeep(retire(connection))
