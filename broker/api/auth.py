"""Who is calling: an agent, the administrator, or the bearer of a session's token."""

from dataclasses import dataclass
from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.utils.crypto import constant_time_compare
from ninja.security import APIKeyHeader, HttpBearer

from broker import agents
from broker.issuing import signing
from broker.models import Agent
from connections.web import presented_key
from connectors.errors import NotFound, Unauthorized


def _is_admin_key(key: str) -> bool:
    return bool(settings.ADMIN_API_KEY) and constant_time_compare(key, settings.ADMIN_API_KEY)


class AdminKey(APIKeyHeader):
    param_name = "X-API-Key"

    def authenticate(self, request: HttpRequest, key: str | None) -> bool:
        if not settings.ADMIN_API_KEY:
            raise NotFound("These routes are off. Set CAIPE_ADMIN_API_KEY to turn them on.")
        if not _is_admin_key(presented_key(request)):
            raise Unauthorized("Send CAIPE_ADMIN_API_KEY in the X-API-Key header.")
        return True


class AgentKey(APIKeyHeader):
    param_name = "X-API-Key"

    def __call__(self, request: HttpRequest) -> Any:
        return self.authenticate(request, presented_key(request))

    def authenticate(self, request: HttpRequest, key: str | None) -> Any:
        if agent := key and agents.by_key(key):
            return agent
        raise Unauthorized(
            "The agent's key is missing or wrong. Send it in X-API-Key, or as a bearer token.",
            headers={"WWW-Authenticate": "Bearer"},
        )


@dataclass(frozen=True)
class Viewer:
    admin: bool = False
    agent: Agent | None = None
    session_id: str = ""


class SessionViewer(AgentKey):
    """The session's agent, the admin key, or the session's own token."""

    def authenticate(self, request: HttpRequest, key: str | None) -> Viewer:
        if _is_admin_key(key or ""):
            return Viewer(admin=True)
        if not key or key.count(".") != 2:
            return Viewer(agent=super().authenticate(request, key))
        if claims := signing.verify(key):
            return Viewer(session_id=claims["jti"])
        challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
        raise Unauthorized("The session token has expired, or is not one of ours.", headers=challenge)


class Bearer(HttpBearer):
    """Only for the OpenAPI document: the classes above read a bearer token too, and are asked first."""

    def authenticate(self, request: HttpRequest, token: str) -> None:
        return None
