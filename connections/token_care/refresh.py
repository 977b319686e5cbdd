"""One refresh: the lease, the call, and the write that keeps its outcome."""

import copy
import dataclasses
import logging
import random
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.utils import timezone

from connections import audit, metrics
from connections.models import OWN, Action, Connection, Status
from connections.storage.compiled_updates import update_if
from connections.storage.retried_writes import insist
from connections.storage.token_set import Token, TokenSet, narrowed_key, renewal_fields
from connections.token_care import revocations
from connectors.calls import oauth
from connectors.calls.replies import TokenReply
from connectors.errors import ClientRefused, GrantRefused, ProviderError, ScopeRefused
from connectors.models import Connector

logger = logging.getLogger("connections.refresh")

# A lease must outlast the call and the write after it, or a second process would reuse the refresh token.
LEASE_IN_TIMEOUTS = 3
FIRST_BACK_OFF = 5
LONGEST_BACK_OFF = 300
MOST_NARROWED = 32
_OUTCOMES = {GrantRefused: "dead_grant", ClientRefused: "wrong_client", ScopeRefused: "scope_refused"}


def take_lease(connection: Connection) -> bool:
    """Win the right to refresh. The version is part of the condition, so the tokens in hand are current."""
    now = timezone.now()
    until = now + timedelta(seconds=settings.PROVIDER_TIMEOUT * LEASE_IN_TIMEOUTS)
    if any(moment and moment > now for moment in (connection.lease_until, connection.retry_at)):
        return False
    as_it_was_read = {
        name: getattr(connection, name) for name in ("id", "version", "lease_until", "retry_at")
    }
    return update_if(Connection, as_it_was_read | {"status": Status.CONNECTED.value}, {"lease_until": until})


def refresh_under_lease(connection: Connection, narrow_to: Sequence[str] = ()) -> None:
    """Call the provider and store the outcome, good or bad, which also ends the lease."""
    connector, tokens, asked_at = connection.connector, connection.tokens(), timezone.now()
    try:
        reply = _call(connector, tokens.refresh or "", narrow_to or _scopes_to_restate(connection))
    except GrantRefused as error:
        logger.warning("Connector %s: a connection has ended: %s", connector.pk, error.for_log)
        mark_dead(connection, str(error))
        return
    except ProviderError as error:
        if not (narrow_to and isinstance(error, ScopeRefused)):
            _back_off(connection, error)
            return
        # The provider will not narrow. An empty token of unknown reach saves asking on every request.
        reply = TokenReply("", expires_in=LONGEST_BACK_OFF, reach_unknown=True)
    tokens = dataclasses.replace(
        tokens,
        refresh=reply.refresh_token or tokens.refresh,
        provider_data=tokens.provider_data | reply.provider_data,
    )
    if narrow_to:
        tokens = _with_narrowed(connection, tokens, reply, narrow_to, asked_at)
    else:
        tokens = TokenSet(
            reply.access_token, tokens.refresh, narrowed=tokens.narrowed, provider_data=tokens.provider_data
        )
    columns = {} if narrow_to else _own_columns(connection, reply, asked_at)
    columns |= renewal_fields(connector.definition, reply, tokens, asked_at)
    if not reply.access_token:
        del columns["renew_at"]  # A refusal did not extend the refresh token's life.
    columns |= {"sealed": tokens.seal(connection.seal_context), "version": connection.version + 1}
    insist(lambda: _save(connection, columns))


def _scopes_to_restate(connection: Connection) -> list[str]:
    """Those asked for, less any that were not granted: a refresh may not ask for more than it has."""
    provider = connection.connector.definition
    if not provider.refresh_sends_scope or connection.reach_unknown:
        return []
    refused = provider.beyond(connection.granted_scopes or connection.asked, connection.asked)
    return [scope for scope in connection.asked if scope not in refused]


def _call(connector: Connector, refresh_token: str, scopes: Sequence[str]) -> TokenReply:
    try:
        reply = oauth.refresh(
            connector.definition,
            refresh_token=refresh_token,
            redirect_uri=connector.redirect_uri,
            scopes=connector.definition.with_dependencies(scopes, connector.scopes),
        )
    except ProviderError as error:
        metrics.refreshes.labels(connector.pk, _OUTCOMES.get(type(error), "unavailable")).inc()
        raise
    metrics.refreshes.labels(connector.pk, "ok").inc()
    return reply


def _lifetime(connection: Connection, reply: TokenReply) -> timedelta | None:
    """A reply that leaves the lifetime out does not make an expiring token everlasting."""
    if reply.expires_in:
        return timedelta(seconds=reply.expires_in)
    if connection.expires_at is None:
        return None
    return max(connection.expires_at - connection.issued_at, timedelta(seconds=60))


def _own_columns(connection: Connection, reply: TokenReply, asked_at: datetime) -> dict[str, Any]:
    lifetime = _lifetime(connection, reply)
    columns: dict[str, Any] = {"issued_at": asked_at, "expires_at": asked_at + lifetime if lifetime else None}
    if reply.scopes is not None or reply.reach_unknown:
        columns |= {
            "granted_scopes": connection.granted_after(reply.scopes),
            "reach_unknown": reply.reach_unknown,
        }
    return columns


def _with_narrowed(
    connection: Connection, tokens: TokenSet, reply: TokenReply, scopes: Sequence[str], asked_at: datetime
) -> TokenSet:
    now, lifetime, key = asked_at.timestamp(), _lifetime(connection, reply), narrowed_key(scopes)
    # A reply without `scope` proves no narrowing, so the token counts as reaching as far as the grant.
    reach = None if reply.reach_unknown else connection.reach if reply.scopes is None else reply.scopes
    token = Token(reply.access_token, reach, now, now + lifetime.total_seconds() if lifetime else None)
    kept = [(name, old) for name, old in tokens.narrowed.items() if name != key and not old.expired(now)]
    return dataclasses.replace(tokens, narrowed=dict(kept[1 - MOST_NARROWED :]) | {key: token})


def _save(connection: Connection, columns: dict[str, Any]) -> None:
    if update_if(Connection, {"id": connection.id, "version": connection.version}, columns):
        return
    late = copy.copy(connection)
    late.sealed, late.expires_at = columns["sealed"], columns.get("expires_at")
    while (current := connection.reread()) and _kept_refresh_token(current, connection):
        tokens = dataclasses.replace(current.tokens(), refresh=late.tokens().refresh)
        rotated = {"sealed": tokens.seal(current.seal_context), "version": current.version + 1}
        if current.unchanged().update(**rotated, lease_until=None):
            return
    # Disconnected or relinked meanwhile: these tokens are nobody's, but they are live at the provider.
    revocations.queue(late)


def _kept_refresh_token(current: Connection, before: Connection) -> bool:
    """Whether a relink has just carried over the refresh token that this refresh spent."""
    was_relinked = current.grant_id != before.grant_id
    return (
        was_relinked
        and current.lease_until is not None
        and current.tokens().refresh == before.tokens().refresh
    )


def mark_dead(connection: Connection, reason: str) -> None:
    """The version stays, so that a slower process's good tokens can still be saved over this verdict."""
    changed = (
        connection.unchanged()
        .filter(status=Status.CONNECTED.value)
        .update(status=Status.NEEDS_REAUTH.value, lease_until=None, renew_at=None, updated_at=timezone.now())
    )
    if changed:
        check_others_soon(connection)
        detail = f"{connection.connector.name} ended the connection: {reason}. It needs a relink."
        if connection.holder != OWN:
            detail = f"{connection.connector.name} ended a token made for one agent: {reason}. It will ask you again."
        audit.record(
            Action.REFRESH_FAILURE, connection.user, connection.connector_id, connection.reach, detail
        )


def check_others_soon(connection: Connection) -> None:
    """What ended or replaced one of a person's grants may have ended the rest, and these would never show it."""
    others = Connection.objects.filter(user_id=connection.user_id, connector_id=connection.connector_id)
    unrenewed = others.filter(renewable=False, status=Status.CONNECTED.value).exclude(pk=connection.pk)
    unrenewed.update(renew_at=timezone.now())


def _back_off(connection: Connection, error: ProviderError) -> None:
    level = logging.ERROR if isinstance(error, ClientRefused) else logging.WARNING
    logger.log(level, "Connector %s: refresh failed: %s", connection.connector_id, error.for_log)
    # The jitter keeps connections that failed together from all coming back together.
    seconds = min(FIRST_BACK_OFF * 2 ** min(connection.failures, 10), LONGEST_BACK_OFF) * random.uniform(
        0.8, 1
    )
    changed = connection.unchanged().update(
        lease_until=None,
        failures=connection.failures + 1,
        retry_at=timezone.now() + timedelta(seconds=max(seconds, error.retry_after or 0)),
    )
    if changed and not connection.failures:
        detail = f"{connection.connector.name} did not renew the token: {error}. The connection is kept."
        audit.record(
            Action.REFRESH_FAILURE, connection.user, connection.connector_id, connection.reach, detail
        )
