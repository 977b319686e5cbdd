"""The JSON routes of a signed-in person, under /api/credentials/."""

import re
from datetime import datetime
from typing import Any, Literal

from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import redirect, render
from ninja import Router, Schema
from pydantic import Field

from connections import notices
from connections.linking import disconnect, oauth_flow
from connections.linking.scope_choice import Choice, choose
from connections.models import OWN, Connection, find_connection, own_connections
from connections.notices import Notice
from connections.pages.scope_picker import picker
from connections.web import SignedIn, current_user, failures, success
from connectors.errors import Refusal
from connectors.models import all_connectors, usable_connector
from connectors.scopes import split_scopes

router = Router(auth=SignedIn(), tags=["Connections"])


class ConnectorOut(Schema):
    id: str
    name: str
    provider: str
    enabled: bool
    scopes: list[str]
    optionalScopes: list[str] = Field(
        default_factory=list, description="Those of `scopes` left out by default."
    )


class ConnectorList(Schema):
    success: bool
    data: list[ConnectorOut]


class ConnectionOut(Schema):
    id: str
    connectorId: str
    provider: str
    status: Literal["connected", "needs_reauth", "disabled"]
    renewable: bool = Field(default=False, description="Whether it has a refresh token.")
    expiresAt: datetime | None
    connectedAt: datetime
    updatedAt: datetime
    requestedScopes: list[str] = Field(default_factory=list, description="Absent: the connector's default.")
    grantedScopes: list[str] = Field(default_factory=list, description="Absent: as requested.")


class ConnectionList(Schema):
    success: bool
    data: list[ConnectionOut]


class DisconnectOut(Schema):
    id: str
    revocation: Literal["revoked", "pending", "unsupported"]
    message: str


class Disconnected(Schema):
    success: bool
    data: DisconnectOut


@router.get("/oauth-connectors", response={200: ConnectorList, **failures(401)})
def list_connectors(request: HttpRequest) -> HttpResponse:
    """The enabled connectors, each with the scopes that it allows."""
    return success(
        [
            {"id": row.pk, "name": row.name, "provider": row.provider, "enabled": True, "scopes": row.scopes}
            | ({"optionalScopes": row.optional_scopes} if row.optional_scopes else {})
            for row in all_connectors()
            if row.usable
        ]
    )


@router.get("/connections", response={200: ConnectionList, **failures(401)})
def list_connections(request: HttpRequest) -> HttpResponse:
    """The caller's own connections."""
    return success([_describe(row) for row in own_connections(request.user.pk, all_connectors())])


def _describe(connection: Connection) -> dict[str, Any]:
    scopes = {"requestedScopes": connection.requested_scopes, "grantedScopes": connection.granted_scopes}
    return {
        "id": connection.id,
        "connectorId": connection.connector_id,
        "provider": connection.connector_id,
        "status": connection.state.value,
        "renewable": connection.renewable,
        "expiresAt": connection.expires_at,
        "connectedAt": connection.connected_at,
        "updatedAt": connection.updated_at,
    } | {name: value for name, value in scopes.items() if value is not None}


@router.delete("/connections/{connection_id}", response={200: Disconnected, **failures(401, 403, 404)})
def delete_connection(request: HttpRequest, connection_id: str) -> HttpResponse:
    """Disconnect, and revoke the token at the provider where that is possible."""
    connection = disconnect.owned_connection(request.user.pk, connection_id)
    outcome = disconnect.disconnect(current_user(request), connection)
    message = disconnect.describe(connection, outcome).text
    return success({"id": connection.id, "revocation": outcome.value, "message": message})


@router.get("/oauth/{provider}/connect", response={200: None, 302: None, **failures(400, 401, 404)})
def oauth_connect(request: HttpRequest, provider: str, scopes: str | None = None) -> HttpResponse:
    """Redirect to the provider, asking for `scopes` (comma or space separated), else for the stored choice.

    `scope` means the same. A link from another site gets a confirmation page instead.
    """
    user, connector = current_user(request), usable_connector(provider)
    connection = find_connection(user.pk, connector)
    given = _scopes_in_query(request)
    choice = choose(
        connector.scopes,
        connection.requested_scopes if connection else None,
        given,
        connector.optional_scopes,
    )
    if not _needs_confirmation(request, connection, choice):
        purpose: dict[str, Any] = {} if given is None else {oauth_flow.AGENTS_KEEP: []}
        return HttpResponseRedirect(
            oauth_flow.start(request.session, user, connector, choice, purpose=purpose)
        )
    connector.definition.scopes_to_send(choice.scopes)
    added = connector.definition.beyond(connection.asked, choice.scopes) if connection else []
    options = picker(connector.definition, choice.scopes, choice.scopes, new=added)
    context = {"connector": connector, "connection": connection, "options": options}
    return render(request, "connections/confirm.html", context)


def _scopes_in_query(request: HttpRequest) -> list[str] | None:
    """Under any likely name: a choice that went unread would ask for everything."""
    names = [name for name in request.GET if re.fullmatch(r"scopes?(\[\d*\])?", name.lower())]
    values = [value for name in names for value in request.GET.getlist(name)]
    return split_scopes(" ".join(values)) if names else None


def _needs_confirmation(request: HttpRequest, connection: Connection | None, choice: Choice) -> bool:
    """Whether someone other than the user may have written this URL."""
    site = request.headers.get("Sec-Fetch-Site")
    if site in ("cross-site", "same-site"):
        return True
    # A link that went through sign-in arrives as same-origin, and one from a mail program as "none".
    by_way_of_sign_in = "/accounts/" in request.headers.get("Referer", "")
    return by_way_of_sign_in or (
        site == "none" and connection is not None and _changes_access(connection, choice)
    )


def _changes_access(connection: Connection, choice: Choice) -> bool:
    """Fewer scopes count too, since agents lose the rest."""
    held = Connection.objects.filter(user_id=connection.user_id, connector=connection.connector).exclude(
        holder=OWN
    )
    held_apart = [scope for row in held for scope in row.asked]
    differs = set(connection.requested_scopes or connection.asked) != set(choice.scopes)
    return differs or bool(connection.connector.definition.beyond(choice.scopes, held_apart))


@router.get("/oauth/{provider}/callback", response={302: None, **failures(401)}, url_name="oauth_callback")
def oauth_callback(request: HttpRequest, provider: str) -> HttpResponse:
    """The redirect URI. It takes the provider's `code` and `state`, and leads to My Connections."""
    try:
        outcome = oauth_flow.finish(
            request.session, current_user(request), usable_connector(provider), request.GET
        )
    except Refusal as refusal:
        outcome = [Notice("error", refusal.message)]
    notices.show(request, *outcome)
    return redirect("connections")
