"""What holds for every route."""

import re
import uuid

import pytest
from django.test import Client
from django.urls import URLResolver, get_resolver

from broker.models import Approval
from connections.models import Connection
from tests.support.agents import Robot, call
from tests.support.people import text_of
from tests.support.processes import KEYS, caipe

METHODS = ("get", "post", "put", "patch", "delete")
OPEN_TO_ANYONE = {
    "accounts/login/",
    "accounts/oidc/",
    "admin/logout/",
    ".well-known/jwks.json",
    ".well-known/oauth-authorization-server",
    ".well-known/openid-configuration",
    "^credentials/?$",
    "api/docs",
    "healthz",
    "api/openapi.json",
}
# Each takes the id of one of alice's connections.
CONNECTION_ROUTES = {
    "connections/<uuid:connection_id>/disconnect/": ("get", "post"),
    "connections/<uuid:connection_id>/check/": ("post",),
    "api/credentials/connections/<connection_id>": ("delete",),
}
AGENT_ROUTES = {
    "consent/<uuid:link_id>/",
    "approvals/<uuid:approval_id>/revoke/",
    "approvals/<uuid:approval_id>/take-scope/",
    "approvals/<uuid:approval_id>/unblock/",
    "v1/agent-sessions/<session_id>",
    "v1/consent-requests/<request_id>",
}


def all_routes(resolver=None, prefix=""):
    for entry in (resolver or get_resolver()).url_patterns:
        route = prefix + str(entry.pattern)
        yield from all_routes(entry, route) if isinstance(entry, URLResolver) else [route]


def fill(route, value):
    route = re.sub(r"\(\?P<app_label>[^)]*\)", "auth", route.replace("<slug:provider>", "acme"))
    return "/" + re.sub(r"\(\?P<\w+>[^)]*\)|<[^>]+>", str(value), route).replace("^", "").replace(
        "$", ""
    ).rstrip("?")


def is_turned_away(response):
    to_sign_in = response.status_code == 302 and "/login/" in response["Location"]
    return to_sign_in or response.status_code in (401, 405)


def test_no_route_is_open_to_the_signed_out_but_those_listed(acme, settings):
    settings.EXCHANGE_AUDIENCE = settings.METRICS_KEY = "on"
    routes = set(all_routes())
    opened = {
        route
        for route in routes
        for method in METHODS
        if not is_turned_away(getattr(Client(), method)(fill(route, uuid.uuid4())))
    }
    assert len(routes) > 30
    assert opened == OPEN_TO_ANYONE


def test_every_route_that_takes_an_id_has_a_test_with_another_user():
    with_ids = {
        r for r in all_routes() if re.search(r"<(?!(slug:)?provider>)", r) and not r.startswith("admin/")
    }
    assert with_ids == CONNECTION_ROUTES.keys() | AGENT_ROUTES


@pytest.mark.parametrize("stranger", ["bob", "root"])
def test_another_users_consent_link_and_approval_are_not_found(request, alice, agent, stranger):
    stranger = request.getfixturevalue(stranger)
    agent.granted(alice, "A")
    link = agent.ask("B", user="alice").json()["consent_url"].removeprefix("http://127.0.0.1:8000")
    assert stranger.get(link).status_code == 404
    for answer in ("approve", "decline"):
        assert stranger.post(link, {"answer": answer, "scopes": "B"}).status_code == 404
    for action in ("revoke", "take-scope", "unblock"):
        path = f"/approvals/{Approval.objects.get().pk}/{action}/"
        assert stranger.post(path, {"scope": "A"}).status_code == 404
    progress = f"/v1/consent-requests/{link.split('/')[-2]}"
    assert call("get", progress, key=Robot("other", ["B"]).key).status_code == 404
    assert Approval.objects.get().scopes == ["A"]
    assert alice.get(link).status_code == 200


@pytest.mark.parametrize("method", ["get", "delete"])
def test_another_agents_session_is_not_found(agent, method):
    session, other = agent.ask("acme:gliding").json(), Robot("other", ["acme:gliding"])
    for key in (other.key, agent.ask("acme:gliding").json()["session_token"]):
        assert call(method, f"/v1/agent-sessions/{session['session_id']}", key=key).status_code == 404
    assert agent.is_active(session)


def test_the_admin_routes_take_no_agents_key_and_no_administrators_cookie(agent, root):
    for route in all_routes():
        for method in METHODS if route.startswith("admin/v1/") else ():
            assert is_turned_away(call(method, fill(route, agent.id), key=agent.key))
            assert is_turned_away(getattr(root.client, method)(fill(route, agent.id)))


@pytest.mark.parametrize("route", CONNECTION_ROUTES)
@pytest.mark.parametrize("stranger", ["bob", "root"])
def test_another_users_connection_is_not_found(request, alice, provider, route, stranger):
    connection, calls = alice.connect(), len(provider.calls)
    for method in CONNECTION_ROUTES[route]:
        assert (
            getattr(request.getfixturevalue(stranger), method)(fill(route, connection.pk)).status_code == 404
        )
    assert (Connection.objects.get().version, len(provider.calls)) == (1, calls)
    assert getattr(alice, method)(fill(route, connection.pk)).status_code in (200, 302)


def test_no_admin_page_opens_for_an_ordinary_user(alice):
    for route in all_routes():
        if route.startswith("admin/") and not route.startswith(("admin/logout", "admin/v1/")):
            assert alice.get(fill(route, alice.user.pk), follow=True).status_code == 403, route


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "code"),
    [
        ("get", "/admin/v1/agents/", {}, 404, "NOT_FOUND"),
        ("get", "/api/credentials/nothing", {}, 404, "NOT_FOUND"),
        ("get", "/api/credentials/oauth/%00/connect", {}, 404, "NOT_FOUND"),
        ("delete", "/api/credentials/connections/not-an-id", {}, 404, "NOT_FOUND"),
        ("delete", "/api/credentials/connections/x", {"headers": {"X-CSRFToken": ""}}, 403, "FORBIDDEN"),
        ("put", "/api/credentials/connections", {}, 405, "METHOD_NOT_ALLOWED"),
        ("put", "/api/credentials/connections", {"data": "x" * (2**20 + 1)}, 413, "PAYLOAD_TOO_LARGE"),
        ("get", "/api/credentials/oauth/acme/connect?" + "scopes=A&" * 1001, {}, 400, "VALIDATION_ERROR"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_every_json_error_has_one_shape(alice, method, path, options, status, code):
    response = getattr(alice.client, method)(path, **options)
    assert (response.status_code, response.json()["code"], response.json()["success"]) == (
        status,
        code,
        False,
    )
    assert response.json()["error"].endswith(".")


def test_a_form_past_the_limits_gets_a_page_that_names_them(alice):
    assert "larger than 1 MB" in text_of(alice.submit(["x" * 2**20]))
    assert "at most 500" in text_of(alice.submit(["A"] * 1001))


def test_an_unknown_host_is_told_the_public_url(alice):
    assert "served at http://127.0.0.1:8000" in text_of(alice.get("/", headers={"Host": "other.example"}))
    assert Client().get("/healthz", headers={"Host": "other.example"}).status_code == 200


@pytest.mark.parametrize("path", ["/", "/api/credentials/connections", "/admin/", "/nothing"])
def test_security_headers(root, path):
    headers = root.get(path).headers
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert not re.search("unsafe|form-action", headers["Content-Security-Policy"])
    assert "no-store" in headers["Cache-Control"]
    assert (headers["X-Frame-Options"], headers["Referrer-Policy"]) == ("DENY", "same-origin")


def test_behind_a_proxy_only_what_arrived_in_the_clear_is_redirected(alice, settings):
    settings.PUBLIC_URL, settings.SECURE_SSL_HOST = "https://connect.example", "connect.example"
    settings.SECURE_SSL_REDIRECT = True
    assert alice.get("/").status_code == 200
    assert alice.get("/", headers={"X-Forwarded-Proto": "http"})["Location"] == "https://connect.example/"


@pytest.mark.once
def test_the_deployment_checks_are_clean_for_an_https_url(tmp_path):
    arguments = ("check", "--deploy", "--fail-level", "WARNING")
    result = caipe(*arguments, cwd=tmp_path, CAIPE_PUBLIC_URL="https://connect.example", **KEYS)
    assert result.stdout == "System check identified no issues (0 silenced).\n", result.stderr


@pytest.mark.parametrize(
    "path", ["connectors/connector/a%00b/change/", "connections/auditevent/?action__exact=%00"]
)
def test_a_nul_in_an_admin_address_does_not_reach_the_database(root, path):
    assert root.get(f"/admin/{path}").status_code == 404
