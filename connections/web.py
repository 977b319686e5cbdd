"""What pages and JSON routes share: who is calling, and how a refusal looks."""

from collections.abc import Mapping
from typing import Any, cast

from django.conf import settings
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from ninja import Schema
from ninja.security import APIKeyCookie
from ninja.utils import check_csrf
from pydantic import ConfigDict, Field

from connections import metrics
from connectors.errors import Forbidden, Refusal, Unauthorized

JSON_PREFIXES = (
    "/api/credentials/",
    "/v1/",
    "/admin/v1/",
    "/oauth/",
    "/.well-known/",
    "/healthz",
    "/metrics",
)
_NAVIGABLE_PREFIX = "/api/credentials/oauth/"


class Failure(Schema):
    """Every error. Some codes add fields of their own."""

    model_config = ConfigDict(extra="allow")

    success: bool
    error: str = Field(description="The cause and the fix, in words.")
    code: str = Field(description="For programs, such as `INSUFFICIENT_SCOPE`.")
    missing_scopes: list[str] = Field(
        default=[], description="With `INSUFFICIENT_SCOPE`: what is still needed."
    )
    consent_url: str = Field(
        default="", description="With `INSUFFICIENT_SCOPE`: where the user can approve that."
    )
    declined: bool = Field(
        default=False, description="Present if the user declined when this was last asked."
    )


def failures(*statuses: int) -> dict[int, Any]:
    """The error responses of a route, for the OpenAPI document."""
    return dict.fromkeys((*statuses, 503), Failure)


def success(data: Any) -> JsonResponse:
    return JsonResponse({"success": True, "data": data})


def current_user(request: HttpRequest) -> User:
    """For views behind `login_required` or `SignedIn`."""
    return cast(User, request.user)


def bearer_token(request: HttpRequest) -> str:
    return _bearer_token_in(request.META)


def presented_key(request: HttpRequest) -> str:
    return key_in(request.META)


def key_in(environ: Mapping[str, Any]) -> str:
    return str(environ.get("HTTP_X_API_KEY") or _bearer_token_in(environ)).strip()


def _bearer_token_in(environ: Mapping[str, Any]) -> str:
    scheme, _, token = str(environ.get("HTTP_AUTHORIZATION", "")).partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def wants_json(request: HttpRequest) -> bool:
    if request.path.startswith(_NAVIGABLE_PREFIX):
        return "text/html" not in request.headers.get("Accept", "")
    return request.path.startswith(JSON_PREFIXES)


def refusal_response(request: HttpRequest, refusal: Refusal) -> HttpResponse:
    metrics.refusals.labels(refusal.code).inc()
    response: HttpResponse
    if wants_json(request):
        response = JsonResponse(refusal.body(), status=refusal.status)
    else:
        # A server error may be the database's, so its page must not load the user.
        known = request if refusal.status < 500 else None
        response = render(known, "refusal.html", {"refusal": refusal}, status=refusal.status)
    for name, value in refusal.headers.items():
        response[name] = value
    return response


class SignedIn(APIKeyCookie):
    """The browser session. A request that changes something also needs the CSRF token."""

    param_name = settings.SESSION_COOKIE_NAME

    def __init__(self) -> None:
        super().__init__(csrf=False)

    def authenticate(self, request: HttpRequest, key: str | None) -> User:
        if not request.user.is_authenticated:
            raise Unauthorized("You are not signed in. Sign in, then try again.")
        if check_csrf(request):
            raise Forbidden("The CSRF check failed. Send the CSRF cookie's value in the X-CSRFToken header.")
        return current_user(request)
