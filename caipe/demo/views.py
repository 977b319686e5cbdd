"""A page that uses the signed-in person's token at the demo provider, to show what its scopes allow."""

from typing import Any

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from caipe.demo.connector import KEY
from caipe.demo.provider.scopes import SCOPES
from connections.models import Connection, find_connection
from connections.token_care.access import valid_token
from connectors.addresses import origin
from connectors.calls import http
from connectors.errors import InvalidRequest, ProviderError
from connectors.models import usable_connector

CALLS = {
    "profile:read": ("GET", "/api/me"),
    "notes:read": ("GET", "/api/notes"),
    "notes:write": ("POST", "/api/notes"),
    "notes:delete": ("DELETE", "/api/notes"),
}


@login_required
def try_token(request: HttpRequest) -> HttpResponse:
    connection = find_connection(request.user.pk, usable_connector(KEY))
    results = _call_everything(connection) if connection and request.method == "POST" else []
    return render(request, "demo/try.html", {"connection": connection, "results": results})


def _call_everything(connection: Connection) -> list[dict[str, Any]]:
    headers = {"Authorization": f"Bearer {valid_token(connection).token.value}"}
    base = origin(connection.connector.definition.token_url)
    try:
        return [
            {
                "scope": scope,
                "what": SCOPES[scope][0],
                "reply": http.call(method, base + path, headers=headers),
            }
            for scope, (method, path) in CALLS.items()
        ]
    except ProviderError as error:
        raise InvalidRequest(
            f"The demo provider could not be called: {error}. Start the demo again."
        ) from None
