"""Taking one scope from one agent."""

import pytest

from broker.approving import taking_back
from broker.models import Approval
from tests.broker.test_ways_out import API
from tests.support.agents import Robot, code_of
from tests.support.people import text_of

GATEWAY = {"delivery": "gateway"}


def test_only_that_agent_loses_only_that_scope_and_its_sessions_stay_ended(agent, alice, acme):
    acme(**API)
    other = Robot("other", ["B"])
    both, one = agent.granted(alice, "A", "B", **GATEWAY), agent.granted(alice, "A", **GATEWAY)
    others = other.granted(alice, "B", **GATEWAY)
    assert "helper may no longer use B at Acme." in text_of(alice.take_scope(agent, "B"))
    assert [agent.is_active(each) for each in (both, one, others)] == [False, True, True]
    assert agent.ask("A", "B", user="alice", **GATEWAY).json()["missing_scopes"] == ["B"]
    assert alice.connection().reach == ["A", "B"]
    assert "You took this away." in text_of(alice.get("/activity/"))
    agent.granted(alice, "B", **GATEWAY)
    assert not agent.is_active(both)


def test_a_token_made_for_the_agent_is_revoked(agent, alice, acme, provider):
    acme(narrowing="separate_grant")
    alice.connect()
    token = agent.granted(alice, "A", "B")["access_token"]
    assert "has revoked the token made for it" in text_of(alice.take_scope(agent, "B"))
    assert not provider.reach(token) and agent.granted(alice, "A")["token_scopes"] == ["A"]


@pytest.mark.parametrize("broader", [False, True])
def test_no_token_with_the_scope_is_released_afterwards(agent, alice, broader):
    agent.change(allow_broader_token=broader)
    alice.connect(None if broader else "A B")
    agent.granted(alice, "A", "B")
    assert "it works until it expires" in text_of(alice.take_scope(agent, "B"))
    assert code_of(agent.ask("A", user="alice"))[0] == 403


def test_what_the_scope_includes_goes_with_it_and_what_includes_it_is_named(agent, alice, acme):
    acme(implies={"B": ["C"]}, **API)
    agent.granted(alice, "C", **GATEWAY)
    agent.granted(alice, "A", "B", **GATEWAY)
    assert "still has C as part of B" in text_of(alice.take_scope(agent, "C"))
    alice.take_scope(agent, "B")
    assert agent.ask("C", user="alice", **GATEWAY).status_code == 403


def test_the_last_scope_ends_the_approval_and_an_unknown_one_changes_nothing(agent, alice):
    agent.granted(alice, "A")
    for scope in ("", "B", "<b>\0"):
        assert alice.take_scope(agent, scope).status_code == 404
    assert "gets no more tokens" in text_of(alice.take_scope(agent, "A"))
    assert not Approval.objects.exists()


def test_two_removals_at_once_both_hold(agent, alice, monkeypatch):
    agent.granted(alice, "A", "B", "C")
    store = taking_back.store_lowered

    def overtaken(*arguments):
        monkeypatch.undo()
        alice.take_scope(agent, "C")
        return store(*arguments)

    monkeypatch.setattr(taking_back, "store_lowered", overtaken)
    alice.take_scope(agent, "B")
    assert Approval.objects.get().scopes == ["A"]
