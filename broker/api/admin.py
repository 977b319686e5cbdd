"""/admin/v1/: managing agents, and removing people."""

from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from ninja import Query, Router

from broker import agents
from broker.api.auth import AdminKey
from broker.api.schemas import (
    AgentChange,
    AgentOut,
    AgentPage,
    AgentWithKey,
    Deleted,
    Name,
    NewAgent,
    Offboarded,
)
from broker.models import Agent
from connections.linking import offboarding
from connections.web import failures

router = Router(auth=AdminKey(), tags=["Agents"])


def _describe(agent: Agent) -> dict[str, Any]:
    return {field: getattr(agent, field) for field in AgentOut.model_fields if field != "warnings"}


def _describe_changed(agent: Agent) -> dict[str, Any]:
    warnings = agents.warnings_about(agent)
    return _describe(agent) | ({"warnings": warnings} if warnings else {})


@router.post("/agents", response={201: AgentWithKey, **failures(400, 401, 404, 409)})
def create_agent(request: HttpRequest, body: NewAgent) -> HttpResponse:
    """Add an agent. The reply has its key, which is stored only as a hash."""
    agent, key = agents.create(body.model_dump())
    return JsonResponse(_describe_changed(agent) | {"api_key": key}, status=201)


@router.get("/agents", response={200: AgentPage, **failures(400, 401, 404)})
def list_agents(
    request: HttpRequest,
    after: Query[Name | None] = None,
    limit: int = Query(100, ge=1, le=500),  # type: ignore[type-arg]
) -> HttpResponse:
    """One page of agents, in order of id."""
    found = list(Agent.objects.filter(agent_id__gt=after or "").order_by("agent_id")[: limit + 1])
    following = found[limit - 1].agent_id if len(found) > limit else None
    return JsonResponse({"agents": [_describe(agent) for agent in found[:limit]], "next": following})


@router.get("/agents/{agent_id}", response={200: AgentOut, **failures(401, 404)})
def get_agent(request: HttpRequest, agent_id: str) -> HttpResponse:
    """One agent, without its key."""
    return JsonResponse(_describe(agents.by_id(agent_id)))


@router.patch("/agents/{agent_id}", response={200: AgentOut, **failures(400, 401, 404)})
def change_agent(request: HttpRequest, agent_id: str, body: AgentChange) -> HttpResponse:
    """Change the fields that are given. Taking a scope away ends the sessions that have it."""
    return JsonResponse(_describe_changed(agents.update(agent_id, body.model_dump(exclude_unset=True))))


@router.delete("/agents/{agent_id}", response={200: Deleted, **failures(401, 404)})
def delete_agent(request: HttpRequest, agent_id: str) -> HttpResponse:
    """Remove an agent, with its sessions, its approvals and the grants held for it."""
    agents.remove(agents.by_id(agent_id))
    return JsonResponse({"status": "deleted"})


@router.post("/agents/{agent_id}/rotate-key", response={200: AgentWithKey, **failures(401, 404)})
def rotate_agent_key(request: HttpRequest, agent_id: str) -> HttpResponse:
    """Replace an agent's key. The old one stops at once."""
    agent = agents.by_id(agent_id)
    return JsonResponse(_describe(agent) | {"api_key": agents.rotate_key(agent)})


@router.post("/users/{username}/offboard", response={200: Offboarded, **failures(401, 404)}, tags=["People"])
def offboard_user(request: HttpRequest, username: str) -> HttpResponse:
    """Deactivate a person, end their sessions and approvals, and revoke their tokens. It is safe to repeat."""
    user = offboarding.user_named(username)
    ended = offboarding.offboard(user, by="the admin API key")
    tokens = [each._asdict() | {"revocation": each.revocation.value} for each in ended]
    return JsonResponse({"username": user.username, "status": "offboarded", "tokens": tokens})
