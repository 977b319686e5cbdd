"""What a session is, and whether it still holds.

A session is its own audit event: one insert opens it, and none can exist without being in the trail.
Closing adds a second event, and everything else that ends a session is read from the present state.
"""

import contextlib
import re
import time
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from django.db import IntegrityError, transaction
from django.utils.crypto import constant_time_compare

from broker.agents import hash_key
from broker.issuing import gateway_tokens
from broker.issuing.scope_catalog import catalog_for
from broker.lookups.current_access import load_standing
from broker.lookups.user_tokens import ProvenUser
from broker.lookups.usernames import user_with_subject
from broker.models import BROADER_RIGHT, TOKEN_RIGHT, Agent, Approval, provider_right
from broker.policy.agent_access import Standing, Subject
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import Release, decide
from broker.policy.requirements import as_requirement, unmet
from connections import audit
from connections.linking import departures
from connections.models import Action, AuditEvent
from connections.storage.compiled_queries import Lookup, Rows

_EVENT = Lookup(Rows(AuditEvent, by=["id"]))


@dataclass(frozen=True)
class Session:
    event: AuditEvent

    @property
    def id(self) -> str:
        return f"sess_{self.event.id.hex}"

    @property
    def facts(self) -> dict[str, Any]:
        return self.event.facts or {}

    @property
    def delivery(self) -> Delivery:
        return Delivery(self.facts.get("delivery", Delivery.TOKEN.value))

    @property
    def closing_id(self) -> uuid.UUID:
        """Known in advance, so that one read by key finds whether the session was closed."""
        return uuid.UUID(int=self.event.id.int + 1)

    def describe(self) -> dict[str, Any]:
        expires = datetime.fromtimestamp(self.facts["expires"], UTC).replace(tzinfo=None)
        return {
            "session_id": self.id,
            "scopes_granted": self.event.scopes,
            "expires_at": expires.isoformat() + "Z",
        }

    def belongs_to(self, agent: Agent) -> bool:
        return bool(self.facts["agent"] == agent.holder)


def opening_facts(ttl: int, proof: ProvenUser | None) -> dict[str, Any]:
    """A session does not outlast the person's token that opened it."""
    expires = int(time.time() + ttl)
    if proof is None:
        return {"expires": expires}
    return {"expires": min(expires, proof.expires), "subject": [proof.issuer, proof.subject]}


def record(
    agent: Agent,
    user: audit.Person | None,
    provider: str,
    scopes: list[str],
    facts: dict[str, Any],
    detail: str = "",
) -> Session:
    facts |= {"agent": agent.holder, "revision": agent.revision}
    return Session(
        audit.record(Action.RELEASE, user, provider, scopes, detail, agent=agent.agent_id, facts=facts)
    )


def find(session_id: str) -> Session | None:
    if not re.fullmatch(r"sess_[0-9a-f]{32}", session_id):
        return None
    event = AuditEvent.objects.filter(pk=uuid.UUID(session_id[5:])).first()
    return Session(event) if event and event.facts and "agent" in event.facts else None


def find_by_gateway_token(token: str) -> Session | None:
    parts = gateway_tokens.split(token)
    found = _EVENT([parts[0]]) if parts else None
    if parts is None or found is None:
        return None
    session = Session(found[0])
    return (
        session if constant_time_compare(session.facts.get("secret_hash", ""), hash_key(parts[1])) else None
    )


def is_active(session: Session) -> bool:
    event, facts = session.event, session.facts
    if facts["expires"] <= time.time() or AuditEvent.objects.filter(pk=session.closing_id).exists():
        return False
    agent = Agent.objects.filter(pk=facts["agent"]).first()
    if agent is None:
        return False
    if not event.provider:
        return _signed_token_holds(session, agent)
    connector = catalog_for(agent).connectors[event.provider]
    standing = load_standing(agent, connector, event.username, session.delivery)
    if session.delivery is not Delivery.TOKEN:
        return gateway_release(session, standing) is not None
    unbroken, reach = _unbroken_rights(session, agent), facts["token_scopes"]
    too_broad = not standing.has_whole_account and (
        reach is None or standing.provider.beyond(unbroken, reach)
    )
    may_hold_it = TOKEN_RIGHT in unbroken and (BROADER_RIGHT in unbroken or not too_broad)
    return may_hold_it and _still_approved(session, standing)


def _signed_token_holds(session: Session, agent: Agent) -> bool:
    unbroken = _unbroken_rights(session, agent)
    if "subject" in session.facts:
        user = user_with_subject(*session.facts["subject"])
        has_left = not user.is_active if user else session.event.user_id is not None
        if has_left or agent.naming_right not in unbroken:
            return False
        if user and departures.was_offboarded_after(user, session.event):
            return False
    return unbroken.issuperset(session.event.scopes)


def gateway_release(session: Session, standing: Standing) -> Release | None:
    """The token that an open gateway session's calls may use now, if there is one."""
    if not _still_approved(session, standing):
        return None
    verdict = decide(standing, as_requirement(session.event.scopes))
    return verdict if isinstance(verdict, Release) else None


def _unbroken_rights(session: Session, agent: Agent) -> set[str]:
    """Those that the agent has had ever since the session was opened."""
    rights, opened_at = agent.rights([session.event.provider]), session.facts["revision"]
    return {right for right in rights if agent.allowed_since.get(right, 0) <= opened_at}


def _still_approved(session: Session, standing: Standing) -> bool:
    event, approval = session.event, standing.approval
    if approval is None or approval.id.hex != session.facts["approval"]:
        return False
    if _lost_a_scope(session, approval, standing):
        return False
    if not event.scopes and unmet(standing.approved, standing.any_access):
        return False
    needed = [*event.scopes, provider_right(event.provider), standing.agent.naming_right]
    lost = standing.provider.hierarchy.lacking(_unbroken_rights(session, standing.agent), needed)
    return not lost and (standing.permitted & standing.approved).issuperset(event.scopes)


def _lost_a_scope(session: Session, approval: Approval, standing: Standing) -> bool:
    if not approval.taken_at:
        return False
    opened_at, reach = session.event.at.timestamp(), session.facts.get("token_scopes")
    taken_since = {scope for scope, taken_at in approval.taken_at.items() if taken_at > opened_at}
    if session.delivery is Delivery.TOKEN and reach is None:
        return bool(taken_since)  # Its token may have any of them.
    held = standing.provider.hierarchy.expand([*session.event.scopes, *(reach or ())])
    return not taken_since.isdisjoint(held)


def close(session: Session) -> None:
    event = session.event
    user = Subject(event.username, event.user_id) if event.username else None
    # Closing twice is no error.
    with contextlib.suppress(IntegrityError), transaction.atomic():
        audit.record(
            Action.SESSION_CLOSED,
            user,
            event.provider,
            event.scopes,
            agent=event.agent,
            id=session.closing_id,
        )
