"""The token endpoint's grants: client credentials, and token exchange (RFC 8693)."""

import time
from datetime import datetime
from typing import Any

from broker.api.schemas import Delivered
from broker.issuing import gateway_tokens, sessions, signed_tokens
from broker.issuing.scope_catalog import catalog_for
from broker.issuing.signing import DEFAULT_SESSION
from broker.lookups.user_tokens import ProvenUser, proven_by
from broker.models import Agent
from broker.oauth import issued_tokens
from broker.oauth.errors import InvalidScope, InvalidTarget, UnsupportedGrantType
from broker.oauth.schemas import ACCESS_TOKEN, CLIENT_CREDENTIALS, JWT, TOKEN_EXCHANGE, TokenRequest
from broker.policy.approved_terms import Delivery
from broker.policy.requirements import as_requirement
from connectors.errors import InvalidRequest
from connectors.scopes import check_names, split_scopes, tidy_scopes
from connectors.text import plain, spoken

_PASSED_ON = ("session_id", "token_scopes", "api_url", "gateway_url", "read_only", "provider_data")


def grant(agent: Agent, form: TokenRequest) -> dict[str, Any]:
    if form.grant_type == CLIENT_CREDENTIALS:
        return _as_reply(_for_the_agent(agent, form))
    if form.grant_type == TOKEN_EXCHANGE:
        issued_as = form.requested_token_type or ACCESS_TOKEN
        return _as_reply(_for_a_person(agent, form)) | {"issued_token_type": issued_as}
    raise UnsupportedGrantType(f"grant_type must be {CLIENT_CREDENTIALS} or {TOKEN_EXCHANGE}.")


def _for_the_agent(agent: Agent, form: TokenRequest) -> dict[str, Any]:
    if form.subject_token:
        raise InvalidRequest(f"subject_token goes with the grant_type {TOKEN_EXCHANGE}.")
    catalog = catalog_for(agent)
    scopes = _scopes(form) or catalog.custom_among(agent.allowed_scopes)
    custom = catalog.custom_among(scopes)
    if not scopes:
        raise InvalidScope(f"{agent.agent_id} has no custom scopes. For a provider's, use token exchange.")
    if of_providers := [scope for scope in scopes if scope not in custom]:
        raise InvalidScope(
            f"For {spoken(of_providers)}, use token exchange: a provider's token is a person's."
        )
    return _signed(agent, form, scopes, None)


def _for_a_person(agent: Agent, form: TokenRequest) -> dict[str, Any]:
    _check_exchange(form)
    person, scopes, catalog = proven_by(agent, form.subject_token), _scopes(form), catalog_for(agent)
    provider = _provider_meant(agent, form)
    custom = catalog.custom_among(scopes)
    if provider is None and not scopes:
        raise InvalidScope("Give scope, or a connector's key as audience.")
    if provider is None and custom == scopes:
        return _signed(agent, form, scopes, person)
    if custom:
        raise InvalidScope(
            f"No connector knows {spoken(custom, 'or')}. Custom scopes need a request of their own, with no "
            "connector as audience." + signed_tokens.spelling_hints(agent, custom)
        )
    if provider is None and form.audience:
        choices = spoken(key for key, row in catalog.connectors.items() if row.usable)
        raise InvalidTarget(f"For a provider's scopes, audience is a connector's key. There are: {choices}.")
    if form.requested_token_type == JWT:
        raise InvalidRequest(f"A provider's token is no JWT of ours. Ask for {ACCESS_TOKEN}.")
    session = sessions.open_session(
        agent,
        as_requirement(scopes),
        ttl_seconds=DEFAULT_SESSION,
        user=person.username,
        provider_name=provider,
        rejected_session_id=form.rejected_session_id,
        delivery=_delivery(agent, form, provider),
        proof=person,
    )
    if "access_token" in session:
        issued_tokens.remember(agent, session)
    return session


def _check_exchange(form: TokenRequest) -> None:
    if not form.subject_token:
        raise InvalidRequest("Send the person's own access token as subject_token.")
    if form.subject_token_type not in (ACCESS_TOKEN, JWT):
        raise InvalidRequest(f"subject_token_type must be {ACCESS_TOKEN} or {JWT}.")
    if form.requested_token_type not in ("", ACCESS_TOKEN, JWT):
        raise InvalidRequest(f"requested_token_type can only be {ACCESS_TOKEN} or {JWT}.")
    if form.actor_token:
        raise InvalidRequest("Leave out actor_token: the agent that calls is the actor.")


def _scopes(form: TokenRequest) -> list[str]:
    scopes = tidy_scopes(split_scopes(form.scope))
    try:
        check_names(scopes)
    except InvalidRequest as refusal:
        raise InvalidScope(refusal.message) from None
    return scopes


def _provider_meant(agent: Agent, form: TokenRequest) -> str | None:
    """The connector that `audience` names, or whose gateway `resource` is."""
    connectors = catalog_for(agent).connectors
    by_gateway = _gateway_meant(form)
    if by_gateway is None:
        return form.audience if form.audience in connectors else None
    if by_gateway not in connectors or form.audience not in ("", by_gateway):
        raise InvalidTarget("resource is no connector's gateway, or not that of the connector in audience.")
    return by_gateway


def _gateway_meant(form: TokenRequest) -> str | None:
    gateways = gateway_tokens.gateway_url("")
    return form.resource.removeprefix(gateways).rstrip("/") if form.resource.startswith(gateways) else None


def _delivery(agent: Agent, form: TokenRequest, provider: str | None) -> Delivery:
    if form.resource and (_gateway_meant(form) is None or form.delivery == "token"):
        gateway = gateway_tokens.gateway_url(provider or "<connector>")
        raise InvalidTarget(
            f"For a provider, resource asks for a token for the gateway, and must be {gateway}."
        )
    needs_gateway = agent.gateway_only or form.read_only or form.resource
    delivery = form.delivery or ("gateway" if needs_gateway else "token")
    return Delivered.model_validate({"delivery": delivery, "read_only": form.read_only}).chosen_delivery()


def _signed(agent: Agent, form: TokenRequest, scopes: list[str], person: ProvenUser | None) -> dict[str, Any]:
    audience = form.audience or form.resource
    if form.resource not in ("", audience):
        raise InvalidTarget("A token has one audience. Give audience or resource, and not both.")
    if plain(audience, len(audience)) != audience:
        raise InvalidTarget("The audience must be one line of printable text.")
    if form.delivery == "gateway" or form.read_only:
        raise InvalidRequest("Custom scopes have no gateway. Leave out delivery and read_only.")
    return signed_tokens.open_access_token(agent, as_requirement(scopes), audience, person)


def _as_reply(session: dict[str, Any]) -> dict[str, Any]:
    expires = datetime.fromisoformat(session["expires_at"]).timestamp()
    return {
        "access_token": session.get("access_token")
        or session.get("gateway_token")
        or session["session_token"],
        "token_type": "Bearer",
        # Never 0, which some clients take for a token that does not expire.
        "expires_in": max(1, int(expires) - int(time.time())),
        "scope": " ".join(session["scopes_granted"]),
    } | {name: session[name] for name in _PASSED_ON if name in session}
