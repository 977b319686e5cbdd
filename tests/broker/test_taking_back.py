"""Taking one scope from one agent."""

import pytest

from broker.approving import taking_back
from broker.models import Approval
from connections.models import Connection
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


def test_a_part_that_the_page_showed_only_within_the_scope_goes_too(agent, alice, acme):
    acme(narrowing="refresh", implies={"B": ["C"]}, **API)
    alice.connect()
    agent.granted(alice, "C", read_only=True, **GATEWAY)
    agent.granted(alice, "A", "B")
    alice.take_scope(agent, "B")
    assert agent.ask("C", user="alice", read_only=True, **GATEWAY).status_code == 403


@pytest.mark.parametrize("whole", [{}, {"read_only": True, **GATEWAY}], ids=["token", "read only"])
def test_a_token_stays_only_if_the_scope_is_part_of_one_that_is_trusted_as_far(
    agent, alice, acme, provider, whole
):
    acme(narrowing="separate_grant", implies={"B": ["C"]}, **API)
    alice.connect()
    part = agent.granted(alice, "C")
    token = agent.granted(alice, "B", **whole).get("access_token", part["access_token"])
    assert "still has C as part of B" in text_of(alice.take_scope(agent, "C"))
    assert bool(provider.reach(token)) is (not whole)


def test_accepted_further_reach_goes_with_the_last_scope_that_it_was_for(agent, alice, acme):
    acme(**API)
    agent.change(allow_broader_token=True)
    alice.connect()
    agent.granted(alice, "B", read_only=True, **GATEWAY)
    agent.granted(alice, "A")
    assert Approval.objects.get().broader_scopes
    alice.take_scope(agent, "A")
    assert Approval.objects.get().broader_scopes == []


def test_a_session_whose_token_has_unknown_reach_ends_whichever_scope_goes(agent, alice):
    agent.change(allow_broader_token=True)
    alice.connect()
    Connection.objects.update(reach_unknown=True)
    agent.granted(alice, "A", "B")
    session = agent.granted(alice, "A")
    alice.take_scope(agent, "B")
    assert session["token_scopes"] is None and not agent.is_active(session)
