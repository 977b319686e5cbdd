"""An agent that must show the person's own token."""

import time

import pytest

from broker.models import Agent
from connections.models import AuditEvent
from tests.caipe.test_runtimes import exchange
from tests.support.agents import call, code_of
from tests.support.people import text_of


@pytest.fixture
def token(anns_token, agent, alice):
    agent.granted(alice, "A")
    agent.change(user_token_audience="tools")
    return anns_token


def check(agent, **fields):
    return call("post", "/v1/scope-checks", {"requirements": {"tool": ["A"]}, **fields}, agent.key)


def test_a_name_alone_gets_nothing(token, agent, issuer):
    releases = AuditEvent.objects.filter(action="release").count()
    for name in ({"user": "alice"}, {"user": "nobody"}, {"user": "s-ann", "user_issuer": issuer.issuer}):
        replies = [
            agent.ask("A", **name),
            agent.ask("B", **name),
            agent.ask("A", delivery="gateway", **name),
            agent.ask(provider_name="acme", **name),
            check(agent, **name),
        ]
        assert {code_of(reply) for reply in replies} == {(403, "USER_TOKEN_REQUIRED")}
    assert AuditEvent.objects.filter(action="release").count() == releases
    assert AuditEvent.objects.get(detail__contains="may not name").times == 15
    assert agent.ask("acme:gliding").status_code == 201
    assert "Give user_token" in agent.ask("A").json()["error"]


def test_the_token_opens_its_own_persons_approval(token, agent, alice, issuer):
    for name in ({}, {"user": "alice"}):
        session = agent.ask("A", user_token=token, **name).json()
        assert session["access_token"] == alice.connection().tokens().access and agent.is_active(session)
        assert agent.check("A", user_token=token, **name) == ("satisfied", [])
    stranger = issuer.token("ben", "tools", preferred_username="alice")
    assert code_of(agent.ask("A", user_token=stranger)) == (403, "INSUFFICIENT_SCOPE")
    for route in (lambda **fields: agent.ask("A", **fields), lambda **fields: check(agent, **fields)):
        assert code_of(route(user="alice", user_token=stranger)) == (403, "FORBIDDEN")


def test_a_wrong_token_is_refused_with_its_cause(token, wrong_tokens, agent):
    for bad, cause in wrong_tokens.items():
        for reply in (agent.ask("A", user="alice", user_token=bad), check(agent, user_token=bad)):
            assert code_of(reply) == (401, "INVALID_USER_TOKEN") and cause in reply.json()["error"]
            assert bad not in reply.text


def test_a_session_ends_with_the_persons_token(token, agent, issuer):
    soon = int(time.time()) + 100
    session = agent.ask("A", user_token=issuer.token("ann", "tools", exp=soon)).json()
    assert session["expires_at"] == time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(soon))


@pytest.mark.parametrize("delivery", ["token", "gateway"])
def test_setting_the_field_ends_the_sessions_that_were_opened_by_name(
    anns_token, agent, alice, acme, delivery
):
    acme(api_url="https://api.acme.example")
    by_name, custom = agent.granted(alice, "A", delivery=delivery), agent.ask("acme:gliding").json()
    agent.change(user_token_audience="tools")
    by_token = agent.ask("A", user_token=anns_token, delivery=delivery).json()
    assert [agent.is_active(each) for each in (by_name, custom, by_token)] == [False, True, True]
    agent.change(user_token_audience="")
    assert not agent.is_active(by_name) and call("get", agent.path).json()["user_token_audience"] is None


def test_it_turns_on_no_route_for_runtimes(token):
    assert code_of(exchange(token, **{"x-caipe-credential-audience": "tools"})) == (404, "NOT_FOUND")


def test_an_agent_without_the_field_is_told_that_no_token_is_checked(anns_token, agent):
    assert code_of(agent.ask("A", user="alice", user_token=anns_token)) == (400, "USER_TOKEN_NOT_TAKEN")


def test_without_single_sign_on_it_is_warned_and_serves_nobody(agent):
    assert (
        "needs single sign-on"
        in call("patch", agent.path, {"user_token_audience": "x"}).json()["warnings"][0]
    )
    assert code_of(agent.ask("A", user_token="t")) == (403, "FORBIDDEN")
    assert call("patch", agent.path, {"user_token_audience": "a\0"}).status_code == 400


def test_the_admin_form_keeps_the_field(token, root, agent):
    path = f"/admin/broker/agent/{Agent.objects.get().pk}/change/"
    assert 'name="user_token_audience" value="tools"' in root.get(path).text
    page = root.post(path, {"allowed_scopes": "A", "user_token_audience": " other "}, follow=True)
    assert "changed successfully" in text_of(page) and Agent.objects.get().user_token_audience == "other"
