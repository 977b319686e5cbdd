"""Requests and replies, with no I/O: what the sync and async clients share."""

import ipaddress
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias
from urllib.parse import quote, urlsplit

import httpx2

from caipe_client._errors import (
    BrokerError,
    BrokerUnavailable,
    ConsentDeclined,
    ConsentRequired,
    ScopeNotAllowed,
    TokenTooBroad,
)

# Every item must be met. An item is a scope, or a sequence of which one is enough.
Requirement: TypeAlias = Sequence[str | Sequence[str]]
Items: TypeAlias = tuple[str | tuple[str, ...], ...]
Delivery: TypeAlias = Literal["token", "gateway"]

_ERRORS: dict[str, type[BrokerError]] = {
    "INSUFFICIENT_SCOPE": ConsentRequired,
    "SCOPE_NOT_ALLOWED": ScopeNotAllowed,
    "TOKEN_TOO_BROAD": TokenTooBroad,
}


@dataclass(frozen=True)
class Session:
    id: str
    # The provider's access token, the gateway's token or, for custom scopes, the signed session token.
    token: str = field(repr=False)
    token_type: Literal["Bearer", "gateway", "session"]
    scopes_granted: list[str]
    # What a provider's token can really do; None if that is unknown, and for custom scopes.
    token_scopes: list[str] | None
    expires_at: datetime
    read_only: bool = False
    api_url: str | None = None
    # What the connector keeps from the provider's token reply, such as a workspace's id.
    provider_data: dict[str, Any] = field(default_factory=dict)

    @property
    def base_url(self) -> str:
        """Where to send calls with `headers`: the gateway, or the provider's own API. It has no final slash."""
        if self.api_url is None:
            raise BrokerError(
                "This session has no base URL: its scopes are custom, or its connector has no api_url."
            )
        return self.api_url

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.token}"}


@dataclass(frozen=True)
class ScopeCheck:
    status: Literal["satisfied", "missing", "unavailable", "unknown"]
    missing_scopes: list[str]


class Subject(NamedTuple):
    """A user by their single sign-on `iss` and `sub`, which, unlike a name, nobody else can come to have."""

    issuer: str
    subject: str


User: TypeAlias = str | Subject


class Ask(NamedTuple):
    """One kind of session. The names are those of the request's fields."""

    scopes: Items
    user: User | None = None
    provider_name: str | None = None
    audience: str | None = None
    ttl_seconds: int | None = None
    delivery: Delivery | None = None
    read_only: bool | None = None
    user_token: str | None = None


class Call(NamedTuple):
    method: str
    path: str
    body: dict[str, Any] | None = None


def as_items(requirement: Requirement) -> Items:
    if isinstance(requirement, str):
        return (requirement,)
    return tuple(item if isinstance(item, str) else tuple(item) for item in requirement)


def broker_url(url: str | None, allow_http: bool) -> str:
    url = (url or os.environ.get("CAIPE_URL", "")).strip().rstrip("/")
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("Give the broker's whole URL, or set CAIPE_URL.")
    if parts.scheme == "http" and not allow_http and not _is_loopback(parts.hostname):
        raise ValueError("The broker's URL must be HTTPS. On a network that you trust, pass allow_http=True.")
    return url


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def client_options(url: str | None, api_key: str | None, timeout: float, allow_http: bool) -> dict[str, Any]:
    key = (api_key or os.environ.get("CAIPE_AGENT_KEY", "")).strip()
    if not key or not (key.isascii() and key.isprintable()):
        raise ValueError("Give the agent's key, or set CAIPE_AGENT_KEY.")
    url = broker_url(url, allow_http)
    return {
        "base_url": url,
        "headers": {"Authorization": f"Bearer {key}"},
        "timeout": timeout,
        # HTTP_PROXY would take the key off the machine in the clear.
        "trust_env": not (url.startswith("http:") and _is_loopback(urlsplit(url).hostname or "")),
    }


def _given(**fields: Any) -> dict[str, Any]:
    if isinstance(fields["user"], Subject):
        fields["user_issuer"], fields["user"] = fields["user"]
    return {name: value for name, value in fields.items() if value is not None}


def open_call(ask: Ask, rejected: Session | None) -> Call:
    return Call(
        "POST", "/v1/agent-sessions", _given(**ask._asdict(), rejected_session_id=rejected and rejected.id)
    )


def session_call(method: str, session: Session | str) -> Call:
    return Call(
        method, "/v1/agent-sessions/" + quote(session if isinstance(session, str) else session.id, safe="")
    )


def check_call(
    requirements: Mapping[str, Requirement],
    user: User | None,
    provider: str | None,
    delivery: Delivery | None = None,
    read_only: bool | None = None,
    user_token: str | None = None,
) -> Call:
    tools = {tool: as_items(requirement) for tool, requirement in requirements.items()}
    body = _given(
        requirements=tools,
        user=user,
        user_token=user_token,
        provider_name=provider,
        delivery=delivery,
        read_only=read_only,
    )
    return Call("POST", "/v1/scope-checks", body)


def unreachable(error: Exception) -> BrokerUnavailable:
    return BrokerUnavailable(
        f"The connection broker cannot be reached ({type(error).__name__}). Try again shortly."
    )


def read_reply(response: httpx2.Response) -> dict[str, Any]:
    try:
        body = response.json()
    except ValueError:
        body = None
    status = response.status_code
    if not isinstance(body, dict) or not (response.is_success or "code" in body):
        message = (
            f"The connection broker is down, or its URL is wrong: something else answered HTTP {status}."
        )
        raise BrokerUnavailable(message, status=status)
    if response.is_success:
        return body
    wait = response.headers.get("Retry-After", "")
    kind = ConsentDeclined if body.get("declined") else _ERRORS.get(body["code"], BrokerError)
    raise (BrokerUnavailable if status >= 500 else kind)(
        body.get("error", ""),
        code=body["code"],
        status=status,
        missing_scopes=body.get("missing_scopes", ()),
        consent_url=body.get("consent_url", ""),
        retry_after=int(wait) if wait.isdecimal() else None,
    )


def read_session(body: dict[str, Any]) -> Session:
    return Session(
        id=body["session_id"],
        token=body.get("access_token") or body.get("gateway_token") or body["session_token"],
        token_type=body["token_type"],
        scopes_granted=body["scopes_granted"],
        token_scopes=body.get("token_scopes"),
        expires_at=datetime.fromisoformat(body["expires_at"]),
        read_only=body.get("read_only", False),
        api_url=body.get("gateway_url") or body.get("api_url"),
        provider_data=body.get("provider_data", {}),
    )


@lru_cache(256)
def _warn_once(warning: str) -> None:
    logging.getLogger("caipe_client").warning("A tool is unavailable: %s", warning)


def read_checks(body: dict[str, Any]) -> dict[str, ScopeCheck]:
    for warning in body.get("warnings", ()):
        _warn_once(warning)
    return {
        tool: ScopeCheck(result["status"], result["missing_scopes"])
        for tool, result in body["results"].items()
    }
