"""Finding out whether the provider still honours a connection."""

import contextlib
import logging
from collections.abc import Sequence
from datetime import timedelta

from django.utils import timezone

from connections.errors import ProviderUnavailable
from connections.models import OWN, Connection, ImportedConnection, Status
from connections.notices import Notice
from connections.token_care import access, refresh
from connections.token_care.provider_slots import provider_slot
from connectors.calls import identity
from connectors.calls.discovery import resolved
from connectors.errors import GrantRefused, ProviderError, Refusal

logger = logging.getLogger(__name__)
# Some providers answer 401 for a missing scope too, which must not cost a call for each of an agent's.
REJECTION_COOL_DOWN = timedelta(seconds=30)


def check_connection(connection: Connection) -> Notice:
    """The "Check connection" action: use the token, and refresh it if that is the only test there is."""
    name = connection.connector.name
    if connection.retry_at:
        # A person's own try need not wait out the back-off.
        connection.unchanged().update(retry_at=None)
        connection.retry_at = None
    try:
        current = access.valid_token(connection)
        if provider_accepts(current):
            return Notice("success", f"{name} accepts this connection.")
        if not current.connection.renewable:
            # A rejection has just marked the connection, and this raises.
            access.valid_token(current.connection.reread() or current.connection)
            return Notice("info", f"The token has not expired, but {name} gives us no way to try it.")
        renewed = access.valid_token(current.connection, replace=current.token.serial)
        if renewed.token.serial == current.token.serial:
            raise ProviderUnavailable(name, retry_after=60)
    except ProviderError as error:
        logger.warning("Connector %s: a check failed: %s", connection.connector_id, error.for_log)
        return Notice("warning", f"{name} could not be checked: {error}. The connection is kept.")
    except Refusal as refusal:
        return Notice("warning" if refusal.status == 503 else "error", refusal.message)
    return Notice("success", f"{name} accepts this connection, and renewed its token.")


def was_ever_accepted(connection: Connection) -> bool:
    """By the identity endpoint. If not, a 401 there may only mean that the token lacks a scope."""
    pasted_here = connection.personal and connection.connector.definition.allow_personal_tokens
    return bool(connection.account_id or connection.account_name or pasted_here)


def learn_account(connection: Connection) -> None:
    """CAIPE kept no account ids. Without one, a relink as someone else would inherit the person's approvals."""
    if connection.account_id or not ImportedConnection.objects.filter(pk=connection.grant_id).exists():
        return
    if connection.personal and not was_ever_accepted(connection):
        return  # It may not be a bearer token at all.
    with contextlib.suppress(ProviderError, Refusal):
        if identity.can_ask(resolved(connection.connector.definition), connection.reach):
            provider_accepts(access.valid_token(connection))


def check_held_grants(own: Connection) -> list[Notice]:
    """Check the grants that are held for single agents. Removing the app at the provider ends those too."""
    rows = Connection.objects.filter(
        user_id=own.user_id, connector=own.connector, account_stamp=own.account_stamp
    )
    name, ended, notices = own.connector.name, 0, []
    for held in rows.filter(status=Status.CONNECTED.value).exclude(holder=OWN):
        held.connector = own.connector
        if not held.renewable and not was_ever_accepted(held):
            continue
        level = check_connection(held).level
        if level == "warning":
            notices.append(
                Notice("warning", f"The {name} tokens made for your agents could not all be checked.")
            )
            break
        ended += level == "error"
    if ended:
        whose = "one agent. It" if ended == 1 else f"{ended} agents. Each"
        notices.append(
            Notice("warning", f"{name} no longer accepts the token made for {whose} will ask you again.")
        )
    return notices


def report_rejection(connection: Connection, narrow_to: Sequence[str], serial: str) -> str:
    """An agent's token met a 401. Returns the serial for `valid_token` to replace, if that is called for."""
    token, now = access.stored_token(connection, narrow_to), timezone.now()
    if token is None or token.serial != serial:
        return ""
    if connection.rejected_at and connection.rejected_at + REJECTION_COOL_DOWN > now:
        # A token from before that report is being replaced right now, so this caller waits for the new one.
        return serial if token.issued < connection.rejected_at.timestamp() else ""
    connection.unchanged().update(rejected_at=now)
    if not connection.renewable:
        with contextlib.suppress(ProviderError):
            if connection.holder != OWN and not identity.can_ask(
                resolved(connection.connector.definition), token.scopes
            ):
                # Its agent's word is all there is to go by, and nobody else uses this grant.
                refresh.mark_dead(connection, "the agent's call was rejected")
            if not provider_accepts(access.Access(token, connection)):
                access.stored_token(connection.reread() or connection)  # Raises if that found it dead.
    return serial


def provider_accepts(current: access.Access) -> bool:
    """Try the token at the identity endpoint. Rejected with no way to renew it, the connection is dead."""
    connection, provider = current.connection, resolved(current.connection.connector.definition)
    if not identity.can_ask(provider, current.token.scopes):
        return False
    try:
        with provider_slot(connection.connector):
            account = identity.ask(provider, current.token.value)
    except GrantRefused as error:
        if not connection.renewable:
            refresh.mark_dead(connection, str(error))
        return False
    if account.id and not connection.account_id:
        connection.unchanged().update(account_id=account.id, account_name=account.name)
    if account.scopes is not None and not connection.reach_unknown:
        connection.unchanged().update(granted_scopes=connection.granted_after(account.scopes))
    return True
