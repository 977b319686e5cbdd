"""Opening a session: a signed token, a provider's token, or a way through the gateway."""

from typing import Any

from broker.agents import hash_key
from broker.issuing import gateway_tokens
from broker.issuing.provider_tokens import Released, release
from broker.issuing.scope_catalog import catalog_for
from broker.issuing.session_state import find, opening_facts, record
from broker.issuing.signed_tokens import open_signed_session, spelling_hints
from broker.lookups.user_tokens import ProvenUser, check_naming, user_field
from broker.models import Agent
from broker.policy.approved_terms import Delivery
from broker.policy.requirements import Requirement, scopes_in
from connectors.errors import InvalidRequest
from connectors.text import spoken


def open_session(
    agent: Agent,
    requirement: Requirement,
    *,
    ttl_seconds: int,
    user: str | None = None,
    provider_name: str | None = None,
    audience: str | None = None,
    rejected_session_id: str | None = None,
    delivery: Delivery = Delivery.TOKEN,
    named_as: str = "",
    proof: ProvenUser | None = None,
) -> dict[str, Any]:
    """The reply to a request for a session. `proof` is given when a token has shown who `user` is."""
    check_naming(agent, user, proof)
    scopes = scopes_in(requirement)
    catalog = catalog_for(agent)
    if scopes:
        connector = catalog.connector_for(agent, scopes, provider_name)
    elif provider_name is not None and user is not None:
        connector = catalog.named(provider_name)
    else:
        raise InvalidRequest(
            f"scopes is empty. Ask for at least one, or give {user_field(agent)} and provider_name."
        )
    if connector is None:
        if user is not None:
            raise InvalidRequest(
                f"No connector knows {spoken(scopes, 'or')}. Leave out {user_field(agent)} to ask for custom scopes, "
                "or check the spelling." + spelling_hints(agent, scopes)
            )
        if delivery is not Delivery.TOKEN:
            raise InvalidRequest(
                f"No connector knows {spoken(scopes, 'or')}, and custom scopes have no gateway. "
                "Leave out delivery, or check the spelling."
            )
        return open_signed_session(agent, requirement, ttl_seconds, audience)
    if user is None:
        raise InvalidRequest(
            f"These are {connector.name} scopes. Give {user_field(agent)}: whose account the token is for."
        )
    rejected = _serial_of(agent, rejected_session_id) if rejected_session_id else ""
    if proof:
        named_as = f"{proof.issuer}\n{proof.subject}"
    released = release(agent, connector, user, requirement, rejected, delivery, named_as)
    opening = opening_facts(ttl_seconds, proof)
    if delivery is Delivery.TOKEN:
        return _open_with_token(released, opening)
    return _open_at_gateway(released, opening)


def _open_with_token(released: Released, opening: dict[str, Any]) -> dict[str, Any]:
    token, standing = released.token, released.standing
    agent, connector = standing.agent, standing.connector
    facts = opening | {
        "expires": int(min(opening["expires"], token.expires or float("inf"))),
        "approval": standing.approval and standing.approval.id.hex,
        "serial": token.serial,
        "token_scopes": token.scopes,
    }
    detail = ""
    if token.scopes is None or connector.definition.beyond(released.scopes, token.scopes):
        detail = f"The token has {'unknown reach' if token.scopes is None else spoken(token.scopes)}."
    session = record(agent, standing.user, connector.pk, released.scopes, facts, detail)
    reply = session.describe() | {
        "access_token": token.value,
        "token_scopes": token.scopes,
        "token_type": "Bearer",
    }
    api_url = standing.provider.for_account(token.provider_data).api_url
    return reply | ({"api_url": api_url} if api_url else {}) | _provider_data(released)


def _provider_data(released: Released) -> dict[str, Any]:
    """As far as the connector still keeps those fields."""
    provider = released.standing.provider
    kept = {
        name: value
        for name, value in released.token.provider_data.items()
        if name in provider.keep_reply_fields
    }
    return {"provider_data": kept} if kept else {}


def _open_at_gateway(released: Released, opening: dict[str, Any]) -> dict[str, Any]:
    standing, secret = released.standing, gateway_tokens.new_secret()
    provider, read_only = standing.connector.pk, standing.delivery is Delivery.READ_ONLY
    facts = opening | {
        "approval": standing.approval and standing.approval.id.hex,
        "delivery": standing.delivery.value,
        "secret_hash": hash_key(secret),
    }
    detail = "Read only." if read_only else ""
    session = record(standing.agent, standing.user, provider, released.scopes, facts, detail)
    return session.describe() | {
        "token_type": "gateway",
        "gateway_url": gateway_tokens.gateway_url(provider),
        "gateway_token": gateway_tokens.join(session.event.id, secret),
        "read_only": read_only,
        **_provider_data(released),
    }


def _serial_of(agent: Agent, session_id: str) -> str:
    session = find(session_id)
    if session is None or not session.belongs_to(agent):
        raise InvalidRequest("rejected_session_id is not one of this agent's sessions. Ask again without it.")
    return str(session.facts.get("serial", ""))
