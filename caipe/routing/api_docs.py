"""The OpenAPI document, and Swagger UI to read it in."""

from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from caipe.routing.api import api
from caipe.routing.middleware import HEADERS

Json = dict[str, Any]

_POLICY = "Content-Security-Policy"
_HOW_TO_AUTHORIZE = {
    "AgentKey": "An agent's key, in the header `X-API-Key`.",
    "AdminKey": "`CAIPE_ADMIN_API_KEY`, in the header `X-API-Key`.",
    "SessionViewer": "The key of the session's agent, or the admin key, in the header `X-API-Key`.",
    "Bearer": "An agent's key may be sent as a bearer token too. So may a session token, to read or close its session.",
    "SignedIn": "The browser's session: sign in to this app. A `DELETE` also needs the header `X-CSRFToken`.",
}
_ERRORS = {
    400: ("VALIDATION_ERROR", "The request is wrong. The message names the cause."),
    401: ("UNAUTHORIZED", "The key, token or session is missing or wrong."),
    403: ("FORBIDDEN", "The caller may not do this."),
    404: ("NOT_FOUND", "There is no such thing, or it is not the caller's."),
    409: ("CONFLICT", "It exists already."),
    503: ("DATABASE_UNAVAILABLE", "The database or a provider is down. Try again after Retry-After."),
}
_CONSENT_NEEDED = {
    "success": False,
    "error": "The user must give access to notes:read at Demo Notes. Send them to consent_url, then ask again.",
    "code": "INSUFFICIENT_SCOPE",
    "missing_scopes": ["notes:read"],
    "consent_url": "https://connect.example.com/consent/0b7e3c1e-5f0a-4d5e-9a51-2f1c6f8d7a90/",
}


def document() -> Json:
    spec: Json = dict(api.get_openapi_schema())
    for name, text in _HOW_TO_AUTHORIZE.items():
        spec["components"]["securitySchemes"][name] |= {"description": text}
    for methods in spec["paths"].values():
        for operation in methods.values():
            _add_error_examples(operation["responses"])
    spec["paths"]["/v1/agent-sessions"]["post"]["responses"][403]["content"]["application/json"][
        "example"
    ] = _CONSENT_NEEDED
    return spec


def _add_error_examples(responses: dict[int, Json]) -> None:
    """A viewer would make one up from the schema, with every field that any error can have."""
    for status, (code, text) in _ERRORS.items():
        content = responses.get(status, {}).get("content", {}).get("application/json", {})
        if content.get("schema", {}).get("$ref", "").endswith("/Failure"):
            content["example"] = {"success": False, "error": text, "code": code}


@require_safe
def openapi(request: HttpRequest) -> HttpResponse:
    return JsonResponse(document())


@require_safe
def page(request: HttpRequest) -> HttpResponse:
    response = render(request, "api_docs.html")
    # The viewer's icons are in its style sheet.
    response[_POLICY] = HEADERS[_POLICY].replace("img-src 'self'", "img-src 'self' data:")
    return response
