"""The routes that existing CAIPE runtimes call with a user's own single sign-on token."""

import time
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from ninja import Router
from ninja.security import HttpBearer
from pydantic import BaseModel, Field, field_validator

from broker.api.schemas import Name
from caipe.accounts.access_tokens import verify_access_token
from caipe.accounts.identities import bearer_of
from caipe.accounts.issuer import invalid_token
from connections import audit
from connections.errors import ConnectionGone
from connections.linking.departures import DEACTIVATED
from connections.linking.disconnect import owned_connection
from connections.models import Action, find_connection
from connections.token_care.access import Access, valid_token
from connections.web import bearer_token, failures, success
from connectors.errors import Forbidden, InvalidRequest, NotFound, Refusal
from connectors.models import usable_connector
from connectors.text import plain

CALLER_HEADER = "x-caipe-credential-caller"
AUDIENCE_HEADER = "x-caipe-credential-audience"


class UserToken(HttpBearer):
    """The user's own OIDC token, from a server and never from a browser."""

    def __call__(self, request: HttpRequest) -> User:
        if not settings.EXCHANGE_AUDIENCE:
            raise NotFound("These routes are off. Set CAIPE_EXCHANGE_AUDIENCE to turn them on.")
        sent = [name for name, value in request.headers.items() if value]
        if any(name in ("Cookie", "Origin", "Referer") or name.startswith("Sec-Fetch-") for name in sent):
            raise Forbidden(
                "A browser may not fetch tokens. Send no Cookie, Origin, Referer or Sec-Fetch-* header."
            )
        return self.authenticate(request, bearer_token(request))

    def authenticate(self, request: HttpRequest, token: str) -> User:
        if not token:
            raise invalid_token("is missing; send the user's as a bearer token")
        claims = verify_access_token(token, settings.EXCHANGE_TOKEN_AUDIENCES or settings.EXCHANGE_AUDIENCE)
        if (
            not request.headers.get(CALLER_HEADER)
            or request.headers.get(AUDIENCE_HEADER) != settings.EXCHANGE_AUDIENCE
        ):
            raise Forbidden(
                f"Name the runtime in {CALLER_HEADER}, and send {AUDIENCE_HEADER}: {settings.EXCHANGE_AUDIENCE}."
            )
        user = bearer_of(claims)
        if user is None:
            raise _no_connection()
        if not user.is_active:
            audit.record_refusal(
                audit.new_event(Action.REFUSAL, user, detail=DEACTIVATED, agent=_caller(request))
            )
            raise Forbidden("This user is deactivated. An administrator can activate them again.")
        return user


router = Router(auth=UserToken(), tags=["CAIPE runtimes"])


class Exchange(BaseModel):
    """One of these is needed. An empty one counts as absent, and other fields are ignored."""

    provider: Name | None = None
    provider_connection_id: Name | None = None

    @field_validator("provider", "provider_connection_id", mode="before")
    @classmethod
    def _absent_if_empty(cls, value: Any) -> Any:
        return value.strip() or None if isinstance(value, str) else value


class InjectedData(BaseModel):
    provider: str
    provider_connection_id: str
    expires_in: int | None = Field(description="Seconds; null for a token that does not expire.")


class ExchangedData(InjectedData):
    access_token: str


class Injected(BaseModel):
    success: bool
    data: InjectedData


class Exchanged(BaseModel):
    success: bool
    data: ExchangedData


@router.post("/exchange", response={200: Exchanged, **failures(400, 401, 403, 404)})
def exchange(request: HttpRequest, body: Exchange) -> HttpResponse:
    """The caller's own fresh token, by provider or by connection id."""
    if not body.provider and not body.provider_connection_id:
        raise InvalidRequest("Give provider or provider_connection_id.")
    access = _release(request, body.provider, body.provider_connection_id)
    return success(_describe(access) | {"access_token": access.token.value})


@router.get("/inject/{provider}", response={200: Injected, **failures(401, 403, 404)})
def inject(request: HttpRequest, provider: str) -> HttpResponse:
    """For the caller `agentgateway`: the token in the header X-CAIPE-Provider-Token, and not in the body."""
    if request.headers[CALLER_HEADER] != "agentgateway":
        raise Forbidden("This route is for the caller agentgateway. Use /api/credentials/exchange instead.")
    access = _release(request, provider, None)
    response = success(_describe(access))
    response["X-CAIPE-Provider-Token"] = access.token.value
    response["X-CAIPE-Provider-Connection-Id"] = str(access.connection.pk)
    return response


def _no_connection() -> ConnectionGone:
    return ConnectionGone(f"This user has no such connection. They can make it at {settings.PUBLIC_URL}.")


def _caller(request: HttpRequest) -> str:
    """The colon keeps a runtime apart from every agent's id."""
    return f"runtime:{plain(request.headers[CALLER_HEADER], 60)}"


def _release(request: Any, provider: str | None, connection_id: str | None) -> Access:
    user, caller = request.auth, _caller(request)
    try:
        if connection_id:
            connection = owned_connection(user.pk, connection_id)
        elif found := find_connection(user.pk, usable_connector(provider or "")):
            connection = found
        else:
            raise _no_connection()
    except NotFound:
        raise _no_connection() from None
    if provider not in (None, connection.connector_id):
        raise InvalidRequest(
            f"That connection is to {connection.connector_id}. Give only one of the two fields."
        )
    try:
        access = valid_token(connection)
    except Refusal as refusal:
        if refusal.status < 500:
            audit.record_refusal(
                audit.new_event(
                    Action.REFUSAL, user, connection.connector_id, detail=refusal.message, agent=caller
                )
            )
        raise
    audit.record(Action.RELEASE, user, connection.connector_id, access.token.scopes, agent=caller)
    return access


def _describe(access: Access) -> dict[str, Any]:
    expires = access.token.expires
    return {
        "provider": access.connection.connector_id,
        "provider_connection_id": access.connection.pk,
        "expires_in": None if expires is None else max(0, int(expires - time.time())),
    }
