"""Sessions for an organization's own scopes, each of which gives a signed token."""

import time
from typing import Any

from django.conf import settings

from broker.errors import ScopeNotAllowed
from broker.issuing.scope_catalog import catalog_for
from broker.issuing.session_state import Session, opening_facts, record
from broker.issuing.signing import DEFAULT_SESSION
from broker.lookups.user_tokens import ProvenUser
from broker.models import Agent
from broker.policy import explanations
from broker.policy.requirements import Requirement, scopes_in, unmet
from connections import audit
from connections.linking.departures import DEACTIVATED
from connections.models import Action
from connectors.errors import Forbidden, Refusal


def open_signed_session(
    agent: Agent, requirement: Requirement, ttl: int, audience: str | None
) -> dict[str, Any]:
    scopes, signer = _allowed_scopes(agent, requirement), catalog_for(agent).signer
    now = int(time.time())
    session = record(agent, None, "", scopes, {"expires": now + ttl})
    token = signer.sign(_claims(session, now) | ({"aud": audience} if audience else {}))
    return session.describe() | {"session_token": token, "token_type": "session"}


def open_access_token(
    agent: Agent, requirement: Requirement, audience: str | None, person: ProvenUser | None = None
) -> dict[str, Any]:
    """The same, in RFC 9068's form. With a person, the token is theirs and the agent is the actor (RFC 8693)."""
    scopes, signer = _allowed_scopes(agent, requirement), catalog_for(agent).signer
    standard: dict[str, Any] = {"aud": audience or settings.PUBLIC_URL, "client_id": agent.agent_id}
    if person:
        standard |= _acting_for(agent, person, scopes)
    detail = "A token for your organization's own services, in your name." if person else ""
    session = record(agent, person, "", scopes, opening_facts(DEFAULT_SESSION, person), detail)
    token = signer.sign(_claims(session, int(time.time())) | standard, kind="at+jwt")
    return session.describe() | {"session_token": token, "token_type": "session"}


def _acting_for(agent: Agent, person: ProvenUser, scopes: list[str]) -> dict[str, Any]:
    if person.user and not person.user.is_active:
        raise _recorded(Forbidden(DEACTIVATED), agent, scopes, person)
    if Agent.objects.filter(agent_id=person.subject).exists():
        # A service that reads only `sub` would take the person for that agent.
        message = (
            "This person's subject is also an agent's id. An administrator can register it under another."
        )
        raise _recorded(Forbidden(message), agent, scopes, person)
    name = {"preferred_username": person.username} if person.user else {}
    return {"sub": person.subject, "act": {"sub": agent.agent_id}, **name}


def _claims(session: Session, now: int) -> dict[str, Any]:
    event = session.event
    return {
        "sub": event.agent,
        "scope": " ".join(event.scopes),
        "jti": session.id,
        "iat": now,
        "exp": session.facts["expires"],
    }


def _allowed_scopes(agent: Agent, requirement: Requirement) -> list[str]:
    """One for each item."""
    allowed = set(agent.allowed_scopes)
    if beyond := unmet(allowed, requirement):
        message = explanations.beyond_agent(agent.agent_id, beyond) + spelling_hints(agent, scopes_in(beyond))
        raise _recorded(ScopeNotAllowed(message), agent, scopes_in(requirement))
    return list(dict.fromkeys(next(scope for scope in item if scope in allowed) for item in requirement))


def spelling_hints(agent: Agent, scopes: list[str]) -> str:
    return "".join(f" {hint}" for hint in catalog_for(agent).misspellings(agent, scopes))


def _recorded(refusal: Refusal, agent: Agent, scopes: list[str], person: ProvenUser | None = None) -> Refusal:
    audit.record_refusal(
        audit.new_event(Action.REFUSAL, person, "", scopes, refusal.message, agent=agent.agent_id)
    )
    return refusal
