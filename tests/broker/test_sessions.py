import re
import time
from datetime import datetime

import jwt
import pytest
from django.contrib.auth.models import User
from django.test import Client

from connections.models import AuditEvent, Connection
from tests.support.agents import Robot, call, code_of
from tests.support.people import expire


def seconds_left(session):
    assert re.fullmatch(r"[\d-]+T[\d:]+Z", session["expires_at"])
    return datetime.fromisoformat(session["expires_at"]).timestamp() - time.time()


def test_custom_scopes_give_a_signed_token_and_no_access_token(agent):
    response = agent.ask("acme:gliding", agent_id="helper", audience="https://gliders.example")
    session = response.json()
    assert (response.status_code, response["Cache-Control"]) == (201, "no-store")
    assert session.keys() == {"session_id", "session_token", "scopes_granted", "expires_at", "token_type"}
    assert (session["token_type"], session["scopes_granted"]) == ("session", ["acme:gliding"])
    assert session["session_id"].startswith("sess_")
    claims = jwt.decode(session["session_token"], options={"verify_signature": False})
    assert claims == {
        "iss": "http://127.0.0.1:8000",
        "sub": "helper",
        "scope": "acme:gliding",
        "jti": session["session_id"],
        "aud": "https://gliders.example",
        "iat": claims["iat"],
        "exp": claims["iat"] + 900,
    }
    assert datetime.fromisoformat(session["expires_at"]).timestamp() == claims["exp"]


def test_provider_scopes_give_the_users_token(agent, alice, bob, provider):
    agent.granted(bob, "A")
    session = agent.granted(alice, "A")
    assert session.keys() == {
        "session_id",
        "access_token",
        "scopes_granted",
        "token_scopes",
        "expires_at",
        "token_type",
    }
    assert (session["token_type"], session["scopes_granted"], session["token_scopes"]) == (
        "Bearer",
        ["A"],
        ["A"],
    )
    assert session["access_token"] == alice.connection().tokens().access


def test_a_session_never_outlasts_its_token(agent, alice, provider):
    provider.expires_in = 300
    assert 0 < seconds_left(agent.granted(alice, "A", ttl_seconds=3600)) <= 300
    assert seconds_left(agent.granted(alice, "A", ttl_seconds=60)) <= 60


def test_the_key_works_as_a_bearer_and_only_for_its_own_agent(agent):
    headers = {"Authorization": f"Bearer {agent.key}", "Host": "broker.internal"}
    body = {"scopes": ["acme:gliding"]}
    assert Client().post("/v1/agent-sessions", body, "application/json", headers=headers).status_code == 201
    assert code_of(agent.ask("acme:gliding", agent_id="other")) == (403, "FORBIDDEN")


@pytest.mark.parametrize(
    ("scopes", "fields", "advice"),
    [
        (["A", "acme:gliding"], {"user": "alice"}, "request of its own"),
        (["A", "api"], {"user": "alice"}, "one session for each"),
        ([], {}, "at least one"),
        ([1], {}, "scopes.0: must be a scope, or a list of scopes."),
        ([[]], {}, "alternatives is empty"),
        (["A"], {}, "Give user"),
        (["acme:gliding"], {"user": "alice"}, "Leave out user"),
        (["A"], {"user": "alice", "provider_name": "nope"}, "There are: acme and gitlab"),
        (["A"], {"user": "alice", "provider_name": "gitlab"}, "scopes of acme, not of gitlab"),
        (["A"], {"user": "a\0"}, "printable"),
        (["A"], {"user": "alice", "rejected_session_id": "sess_x"}, "not one of this agent's"),
        (["acme:gliding acme:flaring"], {}, "not a scope name"),
        (["acme:gliding"], {"ttl_seconds": 3601}, "less than or equal to 3600"),
        (["acme:gliding"], {"ttl_seconds": 0}, "greater than or equal to 1"),
        ([[f"s{n}" for n in range(501)]], {}, "at most 500"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_muddled_request_is_told_how_to_ask(agent, configure, provider, scopes, fields, advice):
    configure(acme=provider.table(), gitlab={"client_id": "x"})
    response = agent.ask(*scopes, **fields)
    assert code_of(response) == (400, "VALIDATION_ERROR")
    assert advice in response.json()["error"]


def test_provider_name_is_needed_only_when_several_could_be_meant(agent, alice, configure, provider):
    configure(acme=provider.table(), twin=provider.table(name="Twin", scopes=["A"]))
    assert "acme or twin. Give provider_name" in agent.ask("A", user="alice").json()["error"]
    assert agent.granted(alice, "B")
    assert (
        agent.granted(alice, "A", provider_name="twin")["access_token"]
        == alice.connection("twin").tokens().access
    )
    agent.change(providers=["twin"])
    assert agent.granted(alice, "A")


@pytest.mark.parametrize(
    ("allowed", "fields", "scope", "cause"),
    [
        (["x:a"], {}, "x:b", "may not ask for x:b"),
        (["read:org"], {}, "write:org", "may not ask for write:org"),
        (["delete_repo"], {}, "delete_repo", "connector does not allow delete_repo"),
        (["admin:org"], {}, "admin:org", "connector does not allow admin:org"),
        (["repo"], {"providers": []}, "repo", "may not use Acme"),
    ],
)
def test_a_scope_beyond_either_bound_is_not_allowed(acme, allowed, fields, scope, cause):
    acme(preset="github", scopes=["repo", "write:org"])
    user = {} if scope.startswith("x:") else {"user": "alice"}
    response = Robot("r", allowed, **fields).ask(scope, **user)
    assert code_of(response) == (403, "SCOPE_NOT_ALLOWED")
    assert cause in response.json()["error"]
    assert AuditEvent.objects.get(action="refusal").scopes == [scope]


def test_a_disabled_connectors_scopes_never_turn_custom(agent, alice, configure):
    session = agent.granted(alice, "A")
    configure()
    assert code_of(agent.ask("A")) == (400, "VALIDATION_ERROR")
    assert code_of(agent.ask("A", user="alice")) == (403, "SCOPE_NOT_ALLOWED")
    assert not agent.is_active(session)


@pytest.mark.parametrize("state", ["not connected", "not approved", "too few scopes", "needs a relink"])
def test_what_the_user_can_put_right_gets_a_link_that_does(agent, alice, provider, state):
    if state == "not approved":
        alice.connect("A B")
    elif state == "too few scopes":
        agent.granted(alice, "A", "B")
        alice.connect("A")
    elif state == "needs a relink":
        agent.granted(alice, "A", "B")
        provider.end_all_grants()
        expire(alice.connection())
    refusal = agent.ask("A", "B", user="alice")
    assert code_of(refusal) == (403, "INSUFFICIENT_SCOPE")
    assert refusal.json()["missing_scopes"] == (["B"] if state == "too few scopes" else ["A", "B"])
    assert refusal["WWW-Authenticate"] == 'Bearer error="insufficient_scope", scope="A B"'
    alice.approve(refusal)
    assert provider.reach(agent.ask("A", "B", user="alice").json()["access_token"]) == ["A", "B"]


def test_a_challenge_keeps_what_is_held(agent, alice):
    agent.granted(alice, "C")
    refusal = agent.ask("A", user="alice")
    assert (refusal.json()["missing_scopes"], refusal["WWW-Authenticate"][-11:]) == (["A"], 'scope="C A"')


def test_an_unknown_or_deactivated_user_looks_like_any_other(agent, alice, bob):
    session = agent.granted(bob, "A")
    User.objects.filter(username="bob").update(is_active=False)
    replies = [agent.ask("A", user=name) for name in ("alice", "nobody", "$username", "bob")]
    assert (
        len({(re.sub(r"consent/[^/]+", "", reply.text), reply["WWW-Authenticate"]) for reply in replies}) == 1
    )
    assert not agent.is_active(session)


def test_alternatives_are_met_by_the_one_that_is_held(agent, alice):
    agent.granted(alice, "B")
    assert agent.ask(["A", "B"], user="alice").json()["scopes_granted"] == ["B"]
    assert agent.ask(["x:nope", "acme:flaring"]).json()["scopes_granted"] == ["acme:flaring"]


def test_an_expired_token_is_refreshed_and_an_outage_is_retryable(agent, alice, provider):
    first = agent.granted(alice, "A")
    expire(alice.connection())
    assert agent.granted(alice, "A")["access_token"] != first["access_token"]
    expire(alice.connection())
    provider.answer("/token", 503)
    response = agent.ask("A", user="alice")
    assert code_of(response) == (503, "PROVIDER_UNAVAILABLE")
    assert int(response["Retry-After"]) > 0


def test_a_rejected_session_causes_at_most_one_refresh(agent, alice, provider):
    first = agent.granted(alice, "A")
    again = [agent.granted(alice, "A", rejected_session_id=first["session_id"]) for _ in range(3)]
    assert len({session["access_token"] for session in again} - {first["access_token"]}) == 1
    agent.granted(alice, "A", rejected_session_id=again[0]["session_id"])
    assert len(provider.refreshes) == 1
    Connection.objects.update(rejected_at=None)
    agent.granted(alice, "A", rejected_session_id=first["session_id"])
    assert len(provider.refreshes) == 1


def test_a_rejected_token_that_cannot_be_renewed_is_tried_at_the_provider(agent, alice, provider):
    provider.edit_reply = lambda reply: reply | {"refresh_token": None}
    session = agent.granted(alice, "A")
    provider.end_all_grants()
    refusal = agent.ask("A", user="alice", rejected_session_id=session["session_id"])
    assert code_of(refusal) == (403, "INSUFFICIENT_SCOPE")


def test_a_session_can_be_read_and_closed_by_each_of_its_three_viewers(agent, settings):
    for viewer in ("agent", "admin", "token"):
        session = agent.ask("acme:gliding").json()
        key = {"agent": agent.key, "admin": settings.ADMIN_API_KEY, "token": session.pop("session_token")}[
            viewer
        ]
        path, bearer = f"/v1/agent-sessions/{session['session_id']}", {"Authorization": f"Bearer {key}"}
        del session["token_type"]
        assert Client().get(path, headers=bearer).json() == session | {"agent_id": "helper", "active": True}
        assert [call("delete", path, key=key).json() for _ in range(2)] == [{"status": "closed"}] * 2
        assert not agent.is_active(session)


def test_a_session_ends_with_its_time(agent, monkeypatch):
    session, later = agent.ask("acme:gliding", ttl_seconds=5).json(), time.time() + 6
    monkeypatch.setattr("time.time", lambda: later)
    assert not agent.is_active(session)


def test_every_release_is_in_the_trail_and_on_the_page(agent, alice):
    agent.granted(alice, "A", "B")
    agent.granted(alice, "A")
    agent.ask("acme:gliding")
    events = AuditEvent.objects.filter(action="release").order_by("id")
    assert list(events.values_list("agent", "username", "provider", "scopes", "detail")) == [
        ("helper", "alice", "acme", ["A", "B"], ""),
        ("helper", "alice", "acme", ["A"], "The token has A and B."),
        ("helper", "", "", ["acme:gliding"], ""),
    ]
    assert re.search(r"helper at Acme Approved for: A, Remove B Remove .* Last used \d", alice.page())
