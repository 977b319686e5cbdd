import time

import jwt
import pytest
from django.contrib.auth.models import User
from django.test import Client

from caipe.accounts import issuer as issuer_module
from caipe.config.likely_mistakes import settings_warnings
from caipe.config.sso import read_exchange_token_audiences
from connections.models import AuditEvent, Identity
from connectors.config import load_providers
from connectors.environment import Environment
from connectors.errors import ConfigError
from tests.support.agents import code_of
from tests.support.issuer import new_key
from tests.support.people import expire


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


@pytest.fixture
def token(issuer, alice, bob, settings):
    """Ann's token. She is alice here, and ben is bob."""
    settings.EXCHANGE_AUDIENCE = "runtimes"
    for person, name in ((bob, "ben"), (alice, "ann")):
        token = issuer.token(name, "runtimes")
        Identity.objects.create(user=person.user, issuer=issuer.issuer, subject=claims_of(token)["sub"])
        person.connect("A")
    return token


def headers_for(token, **extra):
    caller = {"x-caipe-credential-caller": "agentgateway", "x-caipe-credential-audience": "runtimes"}
    return {"Authorization": f"Bearer {token}", **caller, **extra}


def exchange(token, body=None, **headers):
    body = {"provider": "acme"} if body is None else body
    return Client().post(
        "/api/credentials/exchange", body, "application/json", headers=headers_for(token, **headers)
    )


def inject(token, provider="acme", **headers):
    return Client().get(f"/api/credentials/inject/{provider}", headers=headers_for(token, **headers))


@pytest.fixture(params=[exchange, inject])
def route(request):
    return request.param


@pytest.mark.parametrize("field", ["provider", "provider_connection_id"])
def test_exchange_gives_the_callers_own_fresh_token(token, alice, provider, field):
    stale = expire(alice.connection())
    ids = {"provider": "acme", "provider_connection_id": str(stale.pk)}
    data = exchange(token, {field: ids[field], "intended_use": "mcp_server"}).json()["data"]
    assert 3500 < data.pop("expires_in") <= 3600
    assert data == ids | {"access_token": alice.connection().tokens().access}
    assert len(provider.refreshes) == 1
    event = AuditEvent.objects.get(action="release")
    assert (event.username, event.agent, event.scopes) == ("alice", "runtime:agentgateway", ["A"])


def test_inject_gives_it_in_a_header_to_the_gateway_alone(token, alice):
    expire(alice.connection())
    response = inject(token)
    assert response["X-CAIPE-Provider-Token"] == alice.connection().tokens().access
    assert response["X-CAIPE-Provider-Connection-Id"] == str(alice.connection().pk)
    assert response["X-CAIPE-Provider-Token"] not in response.text
    assert (response["Cache-Control"], AuditEvent.objects.filter(action="release").count()) == ("no-store", 1)
    assert inject(token, **{"x-caipe-credential-caller": "dynamic_agent"}).status_code == 403


def test_a_wrong_token_is_refused_with_the_cause(token, issuer, route):
    claims, header = claims_of(token), {"kid": jwt.get_unverified_header(token)["kid"]}
    wrong = {
        issuer.token("ann", "tools"): "another audience",
        jwt.encode(
            claims | {"iss": "https://other.example"}, issuer.config["key"], "RS256", header
        ): "another issuer",
        jwt.encode(claims | {"exp": int(time.time()) - 1}, issuer.config["key"], "RS256", header): "expired",
        jwt.encode(claims, new_key(), "RS256", header): "not signed by",
        jwt.encode(claims, None, "none", header): "not a valid JWT",
        jwt.encode(claims, "k" * 32, "HS256", header): "not a valid JWT",
        "opaque": "not a valid JWT",
        "": "is missing",
    }
    for bad, cause in wrong.items():
        response = route(bad)
        assert code_of(response) == (401, "UNAUTHORIZED") and cause in response.json()["error"]


def test_a_browser_or_a_wrong_header_is_refused(token, route):
    wrong = dict.fromkeys(["Cookie", "Origin", "Referer", "Sec-Fetch-Site", "Sec-Fetch-Dest"], "x")
    for name, value in (
        wrong | {"x-caipe-credential-audience": "x", "x-caipe-credential-caller": ""}
    ).items():
        assert code_of(route(token, **{name: value})) == (403, "FORBIDDEN"), name
    assert not AuditEvent.objects.filter(action="release").exists()


def test_only_the_callers_own_connections_are_reachable(token, bob, alice):
    for body in ({"provider_connection_id": str(bob.connection().pk)}, {"provider": "other"}):
        assert code_of(exchange(token, body)) == (404, "CREDENTIAL_NOT_FOUND")
    assert code_of(exchange(token, {})) == (400, "VALIDATION_ERROR")
    alice.disconnect()
    assert code_of(inject(token)) == (404, "CREDENTIAL_NOT_FOUND")


def test_a_user_is_matched_by_subject_and_never_by_name(token, issuer):
    issuer.set_claims(ann={"sub": "stranger", "preferred_username": "alice"})
    assert code_of(exchange(issuer.token("ann", "runtimes"))) == (404, "CREDENTIAL_NOT_FOUND")


def test_a_dead_connection_a_deactivated_user_and_the_off_switch(token, alice, provider, route, settings):
    provider.end_all_grants()
    expire(alice.connection())
    assert code_of(route(token)) == (401, "CREDENTIAL_REAUTH_REQUIRED")
    User.objects.update(is_active=False)
    assert code_of(route(token)) == (403, "FORBIDDEN")
    settings.EXCHANGE_AUDIENCE = ""
    assert code_of(route(token)) == (404, "NOT_FOUND")


@pytest.fixture
def clock(monkeypatch):
    """The issuer cache's clock, which stands still until a test moves it."""

    class Clock:
        now, time = 0, time.time

        @classmethod
        def monotonic(cls):
            return cls.now

    monkeypatch.setattr(issuer_module, "time", Clock)
    return Clock


def test_a_new_key_is_picked_up_and_the_old_one_dropped(token, issuer, clock):
    assert exchange(token).status_code == 200
    issuer.rotate_key()
    clock.now += 10
    assert exchange(issuer.token("ann", "runtimes")).status_code == 200
    assert exchange(token).status_code == 401


def test_unknown_key_ids_cannot_make_us_fetch_on_every_request(token, clock, monkeypatch):
    fetched, get, key = [], issuer_module._get, new_key()
    monkeypatch.setattr(issuer_module, "_get", lambda url: (fetched.append(url), get(url))[1])
    for second in range(25):
        clock.now = second
        assert exchange(jwt.encode(claims_of(token), key, "RS256", {"kid": f"k{second}"})).status_code == 401
    assert sum("jwks" in url for url in fetched) == 3


def test_the_last_keys_serve_for_a_while_when_the_issuer_is_down(token, clock, monkeypatch):
    assert exchange(token).status_code == 200
    monkeypatch.setattr(issuer_module.Issuer, "_fetch", lambda self: None)
    clock.now += 3000
    assert exchange(token).status_code == 200
    clock.now += 600
    assert code_of(exchange(token)) == (503, "ISSUER_UNAVAILABLE")


@pytest.mark.once
def test_the_token_audiences_need_the_routes_turned_on():
    listed = {"CAIPE_EXCHANGE_TOKEN_AUDIENCES": "caipe-platform, caipe-ui"}
    with pytest.raises(ConfigError, match="needs CAIPE_EXCHANGE_AUDIENCE"):
        read_exchange_token_audiences(Environment(listed))
    turned_on = Environment(listed | {"CAIPE_EXCHANGE_AUDIENCE": "x"})
    assert read_exchange_token_audiences(turned_on) == ["caipe-platform", "caipe-ui"]


@pytest.mark.once
@pytest.mark.parametrize("renamed", [False, True])
def test_caipes_name_for_atlassians_client_is_warned_of_until_that_client_is_in_use(renamed):
    ours = {"ATLASSIAN_CLIENT_ID": "id", "ATLASSIAN_CLIENT_SECRET": "s"} if renamed else {}
    env = Environment({"CONFLUENCE_CLIENT_ID": "id", "CONFLUENCE_CLIENT_SECRET": "s"} | ours)
    warnings = settings_warnings(env, load_providers(env), "")
    assert ["CONFLUENCE_CLIENT_ID" in text and "ATLASSIAN_CLIENT_ID" in text for text in warnings] == [
        True
    ] * (not renamed)
