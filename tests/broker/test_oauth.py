"""The standard routes, request by request. tests/client/test_stock_oauth.py has a stock client."""

import base64
import re
import time
from datetime import timedelta
from urllib.parse import urlencode

import jwt
import pytest
from django.contrib.auth.models import User
from django.db import OperationalError
from django.test import Client
from django.utils import timezone

from broker.models import ExchangedToken
from broker.oauth.schemas import ACCESS_TOKEN, TOKEN_EXCHANGE
from connections.models import AuditEvent
from tests.support.agents import Robot, call
from tests.support.commands import maintain, output_of

FORM = "application/x-www-form-urlencoded"
HERE = "http://127.0.0.1:8000"


def basic(text):
    return {"Authorization": "Basic " + base64.b64encode(text.encode()).decode()}


def post(agent, route, headers=None, **form):
    headers = basic(f"{agent.id}:{agent.key}") if headers is None else headers
    return Client(enforce_csrf_checks=True).post(
        f"/oauth/{route}", urlencode(form, True), FORM, headers=headers
    )


def credentials(agent, **form):
    return post(agent, "token", **{"grant_type": "client_credentials", **form})


def error_of(response):
    assert re.fullmatch(r"[ !#-\[\]-~]+", response.json()["error_description"])
    assert response["Cache-Control"] == "no-store"
    return response.status_code, response.json()["error"]


def claims_of(reply):
    return jwt.decode(reply.json()["access_token"], options={"verify_signature": False})


def is_active(agent, token):
    return post(agent, "introspect", token=token).json()["active"]


@pytest.fixture
def exchange(anns_token, agent, acme, provider):
    acme(api_url=provider.url)
    agent.change(user_token_audience="tools")
    given = {"grant_type": TOKEN_EXCHANGE, "subject_token": anns_token, "subject_token_type": ACCESS_TOKEN}
    return lambda by=agent, **form: post(by, "token", **given | form)


def approved(exchange, alice, **form):
    alice.approve(exchange(**form))
    return exchange(**form).json()


def test_client_credentials_give_rfc_9068s_form_and_sessions_keep_theirs(agent):
    reply = credentials(agent, scope="acme:gliding", resource="https://ci.example")
    token, claims = reply.json()["access_token"], claims_of(reply)
    assert jwt.get_unverified_header(token)["typ"] == "at+jwt" and claims.pop("exp") - claims.pop("iat") in (
        899,
        900,
    )
    assert claims == {
        "iss": HERE,
        "sub": "helper",
        "client_id": "helper",
        "aud": "https://ci.example",
        "scope": "acme:gliding",
        "jti": reply.json()["session_id"],
    }
    assert (reply["Cache-Control"], reply["Pragma"]) == ("no-store", "no-cache")
    assert call("get", f"/v1/agent-sessions/{claims['jti']}", key=token).json()["active"]
    assert AuditEvent.objects.get(action="release").scopes == ["acme:gliding"]
    old = agent.ask("acme:gliding").json()["session_token"]
    assert jwt.get_unverified_header(old)["typ"] == "JWT" and is_active(agent, old)
    assert jwt.decode(old, options={"verify_signature": False}).keys() == {
        "iss",
        "sub",
        "scope",
        "jti",
        "iat",
        "exp",
    }


def test_with_no_scope_it_gets_its_custom_scopes_alone(agent):
    claims = claims_of(credentials(agent, scope="", something="else"))
    assert (claims["scope"], claims["aud"]) == ("acme:gliding acme:flaring", HERE)
    agent.change(allowed_scopes=["A"])
    assert error_of(credentials(agent)) == (400, "invalid_scope")


@pytest.mark.parametrize(
    ("form", "error"),
    [
        ({"grant_type": ""}, "invalid_request"),
        ({"grant_type": "password"}, "unsupported_grant_type"),
        ({"scope": "A"}, "invalid_scope"),
        ({"scope": "acme:glidin"}, "invalid_scope"),
        ({"scope": 'é"\\\0'}, "invalid_scope"),
        ({"scope": ["acme:gliding", "acme:flaring"]}, "invalid_request"),
        ({"audience": ["a", "b"]}, "invalid_target"),
        ({"audience": "a", "resource": "b"}, "invalid_target"),
        ({"audience": "a\n"}, "invalid_target"),
        ({"audience": "a" * 600}, "invalid_request"),
        ({"delivery": "gateway"}, "invalid_request"),
        ({"subject_token": "t"}, "invalid_request"),
        ({"client_secret": "twice"}, "invalid_request"),
        (
            {"grant_type": TOKEN_EXCHANGE, "subject_token": "t", "subject_token_type": ACCESS_TOKEN},
            "unauthorized_client",
        ),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_wrong_request(agent, form, error):
    assert error_of(credentials(agent, **form)) == (400, error)
    assert not AuditEvent.objects.filter(action="release").exists()


@pytest.mark.parametrize("route", ["token", "introspect", "revoke"])
def test_the_client_is_its_id_and_its_key(agent, route):
    other, form = Robot("other", []), {"grant_type": "client_credentials", "token": "t"}
    all_encoded = "".join(f"%{ord(letter):02X}" for letter in agent.key)
    assert post(agent, route, basic(f"helper:{all_encoded}"), **form, client_id="helper").status_code == 200
    assert post(agent, route, {}, **form, client_id="helper", client_secret=agent.key).status_code == 200
    wrong = [
        {},
        basic(f"helper:{other.key}"),
        basic(agent.key),
        {"Authorization": "Basic é"},
        {"X-API-Key": agent.key},
    ]
    for headers in wrong:
        reply = post(agent, route, headers, **form)
        assert error_of(reply) == (401, "invalid_client") and reply["WWW-Authenticate"].startswith("Basic")


def test_errors_from_outside_the_routes_have_the_same_form(agent, monkeypatch):
    assert error_of(Client().get("/oauth/token")) == (405, "invalid_request")
    assert error_of(credentials(agent, scope="x" * 2**20)) == (413, "invalid_request")
    as_json = Client().post("/oauth/token", {"grant_type": "client_credentials"}, "application/json")
    assert FORM in as_json.json()["error_description"]

    def fail(key):
        raise OperationalError

    monkeypatch.setattr("broker.agents.by_key", fail)
    down = Client(raise_request_exception=False).post("/oauth/token", "", FORM, headers=basic("a:b"))
    assert error_of(down) == (503, "temporarily_unavailable") and down["Retry-After"]


def test_an_exchange_asks_for_consent_and_then_gives_the_providers_token(exchange, alice):
    refusal = exchange(audience="acme", scope="A")
    link = refusal.json()["consent_url"]
    assert error_of(refusal) == (400, "invalid_scope") and refusal.json()["missing_scopes"] == ["A"]
    assert link == refusal.json()["error_uri"] and link in refusal.json()["error_description"]
    alice.approve(refusal)
    for form in ({"audience": "acme", "scope": "A"}, {"audience": "acme"}, {"scope": "A"}):
        reply = exchange(**form).json()
        assert (reply["access_token"], reply["token_scopes"]) == (alice.connection().tokens().access, ["A"])
        assert (reply["issued_token_type"], reply["token_type"]) == (ACCESS_TOKEN, "Bearer")
    assert AuditEvent.objects.filter(action="release", username="alice", agent="helper").count() == 3
    alice.connect("A B")
    assert exchange(audience="acme", scope="A").json()["code"] == "TOKEN_TOO_BROAD"


@pytest.mark.parametrize(
    "form",
    [{"delivery": "gateway"}, {"resource": f"{HERE}/v1/gateway/acme"}, {"read_only": "true"}, {}],
    ids=str,
)
def test_an_exchange_gives_a_gateway_token(exchange, agent, alice, form):
    agent.change(gateway_only=not form)
    reply = approved(exchange, alice, audience="acme", scope="A", **form)
    assert reply["access_token"].startswith("caipegw_") and reply["gateway_url"] == f"{HERE}/v1/gateway/acme"
    assert reply["read_only"] == ("read_only" in form)


def test_an_exchange_for_custom_scopes_names_the_person_and_the_actor(exchange, agent, issuer, alice):
    soon = int(time.time()) + 100
    reply = exchange(
        scope="acme:gliding", audience="ci", subject_token=issuer.token("ann", "tools", exp=soon)
    )
    claims, token = claims_of(reply), reply.json()["access_token"]
    assert (claims["sub"], claims["act"], claims["aud"], claims["exp"]) == (
        "s-ann",
        {"sub": "helper"},
        "ci",
        soon,
    )
    assert post(agent, "introspect", token=token).json().items() >= (claims | {"username": "alice"}).items()
    assert "in your name" in alice.get("/activity/").text
    newcomer = claims_of(
        exchange(scope="acme:gliding", subject_token=issuer.token("ben", "tools", sub="new"))
    )
    assert newcomer["sub"] == "new" and "preferred_username" not in newcomer
    like_an_agent = exchange(scope="acme:gliding", subject_token=issuer.token("ben", "tools", sub="helper"))
    assert error_of(like_an_agent) == (400, "invalid_request")
    User.objects.update(is_active=False)
    assert not is_active(agent, token) and error_of(exchange(scope="acme:gliding")) == (
        400,
        "invalid_request",
    )


def test_a_wrong_exchange(exchange, wrong_tokens, agent):
    for bad, cause in wrong_tokens.items():
        for scope in ("A", "acme:gliding"):
            reply = exchange(scope=scope, subject_token=bad)
            assert error_of(reply) == (400, "invalid_request") and cause in reply.json()["error_description"]
    ours = credentials(agent, audience="tools").json()["access_token"]
    wrong = [
        ({"subject_token": ours}, "invalid_request"),
        ({"subject_token": "", "user": "alice"}, "invalid_request"),
        ({"subject_token_type": "urn:ietf:params:oauth:token-type:id_token"}, "invalid_request"),
        ({"subject_token_type": ""}, "invalid_request"),
        ({"requested_token_type": "urn:ietf:params:oauth:token-type:refresh_token"}, "invalid_request"),
        ({"actor_token": "t"}, "invalid_request"),
        ({"delivery": "token", "read_only": "true"}, "invalid_request"),
        ({"audience": "acmee"}, "invalid_target"),
        ({"resource": "https://elsewhere.example"}, "invalid_target"),
        ({"resource": f"{HERE}/v1/gateway/other"}, "invalid_target"),
        ({"scope": "A acme:gliding"}, "invalid_scope"),
        ({"scope": "acme:gliding", "audience": "acme"}, "invalid_scope"),
        ({"scope": ""}, "invalid_scope"),
    ]
    for form, error in wrong:
        assert error_of(exchange(**{"scope": "A"} | form)) == (400, error), form
    agent.change(gateway_only=True)
    assert error_of(exchange(scope="A", delivery="token")) == (400, "unauthorized_client")


@pytest.mark.parametrize("delivery", ["token", "gateway"])
def test_a_provider_session_is_its_agents_alone(exchange, agent, alice, provider, delivery):
    other = Robot("other", ["A"], user_token_audience="tools")
    mine = approved(exchange, alice, scope="A", delivery=delivery)
    for token in (mine["access_token"], mine["session_id"]):
        assert post(other, "introspect", token=token).json() == {"active": False}
        assert post(other, "revoke", token=token).status_code == 200
        seen = post(agent, "introspect", token=token).json()
        assert seen.items() >= {"active": True, "sub": "s-ann", "aud": "acme", "scope": "A"}.items()
    others = approved(exchange, alice, by=other, scope="A", delivery=delivery)
    again = exchange(scope="A", delivery=delivery).json()
    post(agent, "revoke", token=mine["access_token"], token_type_hint="refresh_token")
    assert not is_active(agent, mine["access_token"]) and is_active(other, others["access_token"])
    assert agent.is_active(again) == (delivery == "gateway")  # The provider's token is the same in both.
    assert provider.reach(alice.connection().tokens().access) == ["A"]
    alice.revoke(other)
    assert not is_active(other, others["access_token"])


def test_any_agent_may_ask_about_a_signed_token_and_only_its_own_may_revoke_it(agent):
    service, token = Robot("service", []), credentials(agent).json()["access_token"]
    assert error_of(post(service, "revoke", token=token)) == (400, "unauthorized_client")
    assert is_active(service, token)
    for _ in range(2):
        assert post(agent, "revoke", token=token).status_code == 200
    assert not is_active(service, token) and AuditEvent.objects.filter(action="session_closed").count() == 1
    for odd in (token[:-4] + "AAAA", "\0", "a.b.c", "sess_" + "0" * 32):
        assert post(agent, "introspect", token=odd).json() == {"active": False}
        assert post(agent, "revoke", token=odd).status_code == 200


def test_upkeep_forgets_expired_exchanges(exchange, alice):
    approved(exchange, alice, scope="A")
    ExchangedToken.objects.update(expires_at=timezone.now() - timedelta(seconds=1))
    assert "exchange records purged: 1" in maintain()


@pytest.mark.parametrize("charset", ["UTF-8", "ISO-8859-1", "us-ascii"])
def test_a_form_may_state_its_charset(agent, charset):
    kind, headers = f"{FORM}; charset={charset}", basic(f"{agent.id}:{agent.key}")
    assert (
        Client().post("/oauth/token", "grant_type=client_credentials", kind, headers=headers).status_code
        == 200
    )


def test_an_offboarded_persons_signed_token_stays_ended_if_they_return(exchange, agent, alice):
    token = exchange(scope="acme:gliding").json()["access_token"]
    output_of("offboard", "alice")
    User.objects.update(is_active=True)
    assert not is_active(agent, token)
    assert is_active(agent, exchange(scope="acme:gliding").json()["access_token"])
