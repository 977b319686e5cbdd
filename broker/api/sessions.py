"""/v1/: what agents, and the services that they call, use."""

from itertools import chain
from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from ninja import Router

from broker.api import schemas
from broker.api.auth import AgentKey, Bearer, SessionViewer, Viewer
from broker.approving import consent_links
from broker.issuing import session_state, sessions, signing
from broker.issuing.scope_catalog import catalog_for
from broker.issuing.scope_checks import check_all
from broker.lookups.user_tokens import ProvenUser, proven_by
from broker.lookups.usernames import username_for
from broker.models import Agent
from broker.policy.requirements import as_requirement, scopes_in
from connections.web import failures
from connectors.errors import Forbidden, NotFound
from connectors.scopes import check_names

router = Router(auth=[AgentKey(), Bearer()], tags=["Sessions"])
_VIEWERS = [SessionViewer(), Bearer()]


def _caller(request: Any) -> Any:
    return request.auth


@router.post(
    "/v1/agent-sessions",
    response={
        201: schemas.CustomSession | schemas.ProviderSession | schemas.GatewaySession,
        **failures(400, 401, 403),
    },
)
def open_session(request: HttpRequest, body: schemas.NewSession) -> HttpResponse:
    """A user's provider token, a token for the gateway, or a signed token for custom scopes.

    A 403 `INSUFFICIENT_SCOPE` has `missing_scopes`, and a `consent_url` for the user.
    """
    return JsonResponse(session_for(_caller(request), body), status=201)


def session_for(agent: Agent, body: schemas.NewSession) -> dict[str, Any]:
    requirement = as_requirement(body.scopes)
    if body.agent_id not in (None, agent.agent_id):
        raise Forbidden(f"This key is {agent.agent_id}'s. Give that agent_id, or none.")
    check_names(scopes_in(requirement))
    user, proof = _whom(agent, body)
    return sessions.open_session(
        agent,
        requirement,
        ttl_seconds=body.ttl_seconds,
        user=user,
        provider_name=body.provider_name,
        audience=body.audience,
        rejected_session_id=body.rejected_session_id,
        delivery=body.chosen_delivery(),
        named_as=f"{body.user_issuer}\n{body.user}" if body.user_issuer else "",
        proof=proof,
    )


def _whom(
    agent: Agent, body: schemas.NewSession | schemas.ScopeCheck
) -> tuple[str | None, ProvenUser | None]:
    named = username_for(body.user, body.user_issuer)
    if body.user_token is None:
        return named, None
    proof = proven_by(agent, body.user_token)
    if named not in (None, proof.username):
        raise Forbidden("user and user_token are not the same person. Send the token alone.")
    return proof.username, proof


def _visible_session(viewer: Viewer, session_id: str) -> session_state.Session:
    session = session_state.find(session_id)
    if session and (
        viewer.admin or viewer.session_id == session.id or (viewer.agent and session.belongs_to(viewer.agent))
    ):
        return session
    raise NotFound("There is no such session, or it is not yours.")


@router.get(
    "/v1/agent-sessions/{session_id}",
    auth=_VIEWERS,
    response={200: schemas.SessionState, **failures(401, 404)},
)
def get_session(request: HttpRequest, session_id: str) -> HttpResponse:
    """Whether a session is still active. For its agent, the admin key, or a bearer of its token."""
    session = _visible_session(_caller(request), session_id)
    return JsonResponse(
        session.describe() | {"agent_id": session.event.agent, "active": session_state.is_active(session)}
    )


@router.delete(
    "/v1/agent-sessions/{session_id}", auth=_VIEWERS, response={200: schemas.Closed, **failures(401, 404)}
)
def close_session(request: HttpRequest, session_id: str) -> HttpResponse:
    """Close a session. That ends a gateway token, but recalls no provider token, nor a JWT checked offline."""
    session_state.close(_visible_session(_caller(request), session_id))
    return JsonResponse({"status": "closed"})


@router.get(
    "/v1/consent-requests/{request_id}", response={200: schemas.ConsentProgress, **failures(401, 404)}
)
def get_consent_request(request: HttpRequest, request_id: str) -> HttpResponse:
    """Whether the user has answered. The id is the last part of `consent_url`."""
    return JsonResponse({"status": consent_links.progress_of(_caller(request), request_id)})


@router.post("/v1/scope-checks", response={200: schemas.CheckResults, **failures(400, 401)})
def check_scopes(request: HttpRequest, body: schemas.ScopeCheck) -> HttpResponse:
    """For each tool, whether a session would be granted. No provider is called."""
    return JsonResponse(checks_for(_caller(request), body))


def checks_for(agent: Agent, body: schemas.ScopeCheck) -> dict[str, Any]:
    requirements = {tool: as_requirement(items) for tool, items in body.requirements.items()}
    check_names(scopes_in(tuple(item for requirement in set(requirements.values()) for item in requirement)))
    user, proof = _whom(agent, body)
    results = check_all(agent, requirements, user, body.provider_name, body.chosen_delivery(), proof)
    unavailable = (
        result["missing_scopes"] for result in results.values() if result["status"] == "unavailable"
    )
    warnings = catalog_for(agent).misspellings(agent, dict.fromkeys(chain.from_iterable(unavailable)))
    return {"results": results, "warnings": warnings} if warnings else {"results": results}


@router.get("/.well-known/jwks.json", auth=None, response={200: schemas.KeySet, **failures()})
def get_keys(request: HttpRequest) -> HttpResponse:
    """The public keys that verify session tokens."""
    keys = [key.public_jwk for key in signing.published_keys()]
    return JsonResponse({"keys": keys}, headers={"Cache-Control": "public, max-age=300"})
