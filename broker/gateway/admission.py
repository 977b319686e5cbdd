"""From a gateway token to a live session and the provider's token, read afresh for each call."""

import contextlib
import dataclasses
import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User

from broker.agents import hash_key
from broker.gateway.errors import NoSession, SessionEnded
from broker.issuing import session_state
from broker.issuing.scope_catalog import catalog_for
from broker.issuing.session_state import Session
from broker.lookups.current_access import standing_from
from broker.models import Agent, Approval
from broker.policy.agent_access import Standing
from broker.policy.release_rule import Release
from connections.errors import ConnectionGone, NeedsRelink, ProviderUnavailable
from connections.models import AuditEvent, Connection
from connections.storage.compiled_queries import Rows, Snapshot, Stored
from connections.storage.token_set import Token
from connections.token_care.access import stored_token, valid_token
from connections.token_care.health_check import report_rejection

_CURRENT_ROWS = Snapshot(
    Rows(User, by=["id", "username"], only=["id", "is_active"]),
    Rows(Agent, by=["id"]),
    Rows(Approval, by=["id"]),
    Rows(Connection, by=["user", "connector"]),
    Rows(AuditEvent, by=["id"], only=["id"]),  # The one that closed the session.
)
_MOST_REMEMBERED = 1500  # About 10 KB each.
_LONGEST_REMEMBERED_SECONDS = 60


@dataclass(frozen=True)
class Admission:
    session: Session
    standing: Standing
    release: Release
    token: Token | None
    token_within_approval: bool
    # The query for the rows that all this was worked out from, what it gave, and until when that settles it.
    query: list[Any]
    rows: Stored
    good_until: float

    @property
    def needs_refresh(self) -> bool:
        return self.token is None or (self.release.connection.renewable and self.token.due(time.time()))

    def still_holds(self, rows: Stored) -> bool:
        now = time.time()
        return (
            rows == self.rows and now < self.good_until and self.token is not None and not self.token.due(now)
        )

    def usable_token(self) -> Token:
        if self.token is None or not self.token.value or self.token.expired(time.time()):
            raise ProviderUnavailable(self.standing.connector.name, retry_after=1)
        return self.token


# Only the working out is saved. A call's rows are read every time, and must be the very same.
_remembered: OrderedDict[tuple[str, str], Admission] = OrderedDict()


def admit(gateway_token: str, provider: str) -> Admission:
    key = (hash_key(gateway_token), provider)
    earlier = _remembered.get(key)
    session = earlier.session if earlier else _session_of(gateway_token, provider)
    query = earlier.query if earlier else _query_for(session)
    rows = _CURRENT_ROWS.read(query)
    if earlier and earlier.still_holds(rows):
        return earlier
    _remembered.pop(key, None)
    _remembered[key] = admission = _work_out(session, query, rows)
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.popitem(last=False)
    return admission


def admit_at_once(gateway_token: str, provider: str) -> Admission | None:
    """`admit`, where that takes no wait and so needs no thread."""
    earlier = _remembered.get((hash_key(gateway_token), provider))
    rows = _CURRENT_ROWS.read_at_once(earlier.query) if earlier else None
    return earlier if earlier and rows and earlier.still_holds(rows) else None


def _query_for(session: Session) -> list[Any]:
    event, facts = session.event, session.facts
    return _CURRENT_ROWS.prepare(
        [event.user_id, event.username],
        [facts["agent"]],
        [facts["approval"]],
        [event.user_id, event.provider],
        [session.closing_id],
    )


def _work_out(session: Session, query: list[Any], rows: Stored) -> Admission:
    event, now = session.event, time.time()
    if session.facts["expires"] <= now:
        raise NoSession("This gateway session has expired. Open another.")
    users, agents, approvals, connections, closings = _CURRENT_ROWS.instances(rows)
    if not users or not users[0].is_active:
        raise SessionEnded(session, "the user is deactivated" if users else "the user was deleted or renamed")
    if closings or not agents:
        raise SessionEnded(session)
    connector = catalog_for(agents[0]).connectors[event.provider]
    standing = standing_from(
        agents[0], connector, event.username, users[0], connections, approvals, session.delivery
    )
    release = session_state.gateway_release(session, standing)
    if release is None:
        raise SessionEnded(session)
    token = stored_token(release.connection, release.narrow_to)
    good_until = min(session.facts["expires"], now + _LONGEST_REMEMBERED_SECONDS)
    # The release rule picks a narrowed token only while that is within the approval.
    within = bool(release.narrow_to) or standing.within_limit(release.connection.reach, release.connection)
    without_its_sets = dataclasses.replace(standing)
    return Admission(session, without_its_sets, release, token, within, query, rows, good_until)


def refresh(admission: Admission, rejected: bool = False) -> None:
    """Renew the provider's token. That takes a wait, so the call must be admitted again afterwards."""
    connection, narrow_to = admission.release.connection, admission.release.narrow_to
    with contextlib.suppress(ConnectionGone, NeedsRelink):
        serial = admission.token.serial if rejected and admission.token else ""
        replace = report_rejection(connection, narrow_to, serial) if serial else ""
        valid_token(connection, narrow_to=narrow_to, replace=replace)


def _session_of(gateway_token: str, provider: str) -> Session:
    session = session_state.find_by_gateway_token(gateway_token)
    if session and session.event.provider == provider:
        return session
    raise NoSession(
        'Send the gateway_token of a session for this provider as a bearer token. Open one with "delivery": "gateway".'
    )
