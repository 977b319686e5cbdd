"""All JSON routes under one OpenAPI document, with one shape of error."""

from django.http import HttpRequest, HttpResponse
from ninja import NinjaAPI
from ninja.errors import HttpError, ValidationError

from broker.api.admin import router as admin_router
from broker.api.sessions import router as sessions_router
from broker.oauth.routes import router as oauth_router
from caipe.interop.runtime_routes import router as runtimes_router
from caipe.routing.error_responses import refusal_response
from caipe.routing.monitoring import router as monitoring_router
from connections.api import router as connections_router
from connectors.errors import InvalidRequest, Refusal
from connectors.text import plain

_INTRODUCTION = """\
An agent sends its key in the header `X-API-Key`, and starts at `POST /v1/agent-sessions`.
Press **Authorize** to try that here.

An error has `success`, `error` and `code`.
When a person must approve first, it also has `missing_scopes` and `consent_url`.
The routes under `/oauth/` give errors in the form of RFC 6749.

A gateway session's calls go to its `gateway_url`, and have the provider's own paths, so they are not listed here."""

_FIRST_GROUPS = ["Sessions", "Agents", "People"]
api = NinjaAPI(
    title="CAIPE Connections",
    description=_INTRODUCTION,
    openapi_extra={"tags": [{"name": name} for name in _FIRST_GROUPS]},
    version="1",
    urls_namespace="api",
    docs_url=None,
    openapi_url=None,
)
api.add_router("/api/credentials", connections_router)
api.add_router("/api/credentials", runtimes_router)
api.add_router("/admin/v1", admin_router)
api.add_router("", sessions_router)
api.add_router("", oauth_router)
api.add_router("", monitoring_router)


_PLAINER = {
    "extra_forbidden": "there is no such field",
    "model_type": "must be a JSON object",
    "missing": "is required",
}


@api.exception_handler(Refusal)
def _refused(request: HttpRequest, refusal: Refusal) -> HttpResponse:
    return refusal_response(request, refusal)


@api.exception_handler(ValidationError)
def _invalid(request: HttpRequest, error: ValidationError) -> HttpResponse:
    problems = []
    for detail in error.errors[:5]:
        where, *path = detail["loc"]
        field = ".".join(map(str, path[1:] if where == "body" else path)) or "the body"
        message = _PLAINER.get(detail["type"], detail["msg"].removeprefix("Value error, "))
        problems.append(f"{plain(field, 80)}: {plain(message, 300)}")
    return refusal_response(request, InvalidRequest("; ".join(problems).rstrip(".") + "."))


@api.exception_handler(HttpError)
def _unreadable(request: HttpRequest, error: HttpError) -> HttpResponse:
    return refusal_response(request, InvalidRequest("The body is not valid JSON. Send one JSON object."))


@api.exception_handler(Exception)
def _unexpected(request: HttpRequest, error: Exception) -> HttpResponse:
    # Django's handlers take it from here; ninja's own would print a traceback in debug mode.
    raise error
