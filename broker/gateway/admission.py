"""From a gateway token to a live session and the provider's token, read afresh for each call."""

import contextlib
import time
from dataclasses import dataclass

from django.utils.crypto import constant_time_compare

from broker.agents import hash_key
from broker.gateway.errors import NoSession
from broker.issuing import gateway_tokens, sessions
from broker.issuing.scope_catalog import catalog_for
from broker.issuing.sessions import Session
from broker.lookups.current_access import load_standing
from broker.models import Agent
from broker.policy.agent_access import Standing
from broker.policy.release_rule import Release
from connections.errors import ConnectionGone, NeedsRelink, ProviderUnavailable
from connections.models import AuditEvent
from connections.storage.compiled_queries import Lookup, Rows
from connections.storage.token_set import Token
from connections.token_care.access import stored_token, valid_token
from connections.token_care.health_check import report_rejection

_EVENT = Lookup(Rows(AuditEvent, by=["id"]))
_AGENT = Lookup(Rows(Agent, by=["id"]))


@dataclass(frozen=True)
class Admission:
    session: Session
    standing: Standing
    release: Release
    token: Token | None

    @property
    def needs_refresh(self) -> bool:
        return self.token is None or (self.release.connection.renewable and self.token.due(time.time()))

    @property
    def token_within_approval(self) -> bool:
        """The release rule picks a narrowed token only while it is."""
        connection = self.release.connection
        return bool(self.release.narrow_to) or self.standing.within_limit(connection.reach, connection)

    def usable_token(self) -> Token:
        if self.token is None or not self.token.value or self.token.expired(time.time()):
            raise ProviderUnavailable(self.standing.connector.name, retry_after=1)
        return self.token


def admit(gateway_token: str, provider: str) -> Admission:
    session = _session_of(gateway_token, provider)
    if session.facts["expires"] <= time.time():
        raise NoSession("This gateway session has expired. Open another.")
    agent = _AGENT([session.facts["agent"]])
    if agent is None or _EVENT([session.closing_id]):
        raise _ended()
    connector = catalog_for(agent[0]).connectors[provider]
    standing = load_standing(agent[0], connector, session.event.username, session.delivery)
    release = sessions.gateway_release(session, standing)
    if release is None:
        raise _ended()
    return Admission(session, standing, release, stored_token(release.connection, release.narrow_to))


def refresh(admission: Admission, rejected: bool = False) -> None:
    """Renew the provider's token. That takes a wait, so the call must be admitted again afterwards."""
    connection, narrow_to = admission.release.connection, admission.release.narrow_to
    with contextlib.suppress(ConnectionGone, NeedsRelink):
        serial = admission.token.serial if rejected and admission.token else ""
        replace = report_rejection(connection, narrow_to, serial) if serial else ""
        valid_token(connection, narrow_to=narrow_to, replace=replace)


def _session_of(gateway_token: str, provider: str) -> Session:
    parts = gateway_tokens.split(gateway_token)
    found = _EVENT([parts[0]]) if parts else None
    if parts and found and found[0].provider == provider:
        session = Session(found[0])
        if constant_time_compare(session.facts.get("secret_hash", ""), hash_key(parts[1])):
            return session
    raise NoSession(
        'Send the gateway_token of a session for this provider as a bearer token. Open one with "delivery": "gateway".'
    )


def _ended() -> NoSession:
    return NoSession(
        "This gateway session has ended: it was closed, or the approval, the connection or the agent has changed. "
        "Open another, and its reply will say what is needed."
    )
