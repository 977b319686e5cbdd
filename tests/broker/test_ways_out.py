"""A token that reaches too far, and approvals that give their agent nothing."""

from urllib.parse import urlsplit

import pytest

from broker.models import Approval
from tests.support.agents import Robot, code_of
from tests.support.people import names_a_field, text_of
from tests.support.provider import query_of

OFFER = "Approve and reconnect with only this"
API = {"api_url": "https://api.acme.example", "routes": [{"path": f"/{s}", "scopes": [s]} for s in "ABC"]}


def consent_text(person, refusal):
    return text_of(person.get(urlsplit(refusal.json()["consent_url"]).path))


def unblock_path(agent):
    return f"/approvals/{Approval.objects.get(agent__agent_id=agent.id).pk}/unblock/"


def test_approving_and_reconnecting_gives_the_token_and_says_first_what_else_goes(agent, alice, acme):
    acme(**API)
    alice.connect()
    other = Robot("other", ["A", "B"])
    session = other.granted(alice, "A", "B", delivery="gateway")
    refusal = agent.ask("A", user="alice")
    page = consent_text(alice, refusal)
    assert OFFER in page and "Your Acme connection loses: B, C other loses: B If you untick A, other" in page

    done = text_of(alice.approve(refusal, answer="relink"))
    assert alice.sent_to_provider == "A" and "other may no longer use B" in done and "Blocked" not in done
    assert agent.ask("A", user="alice").json()["token_scopes"] == ["A"]
    assert (
        not other.is_active(session) and other.ask("A", user="alice", delivery="gateway").status_code == 201
    )
    assert alice.connect().requested_scopes == ["A"]


def test_reconnecting_keeps_what_the_agent_already_has_and_what_renews_the_token(agent, alice, acme):
    acme(scopes=["A", "B", "C", "offline"], renewal_scopes=["offline"])
    agent.granted(alice, "A")
    alice.connect("A B C offline")
    alice.approve(agent.ask("B", user="alice"), answer="relink")
    assert alice.sent_to_provider == "A B offline"


def test_a_denial_of_the_reconnect_changes_nothing(agent, alice):
    alice.connect()
    path = urlsplit(agent.ask("A", user="alice").json()["consent_url"]).path
    alice.deny_at_provider(alice.post(path, {"answer": "relink", "scopes": "A"}))
    assert alice.connection().reach == ["A", "B", "C"] and not Approval.objects.exists()


@pytest.mark.parametrize("why", ["less gives no less", "it gave more", "a separate grant will do", "it fits"])
def test_reconnecting_is_offered_only_where_it_would_help(agent, alice, acme, provider, why):
    tables = {
        "less gives no less": {"unstated_scopes": "all"},
        "a separate grant will do": {"narrowing": "separate_grant"},
    }
    acme(**tables.get(why, {}))
    if why == "it gave more":
        provider.grant_scopes = lambda asked: ["A", "B"]
    alice.connect(None if why in tables else "A")
    refusal = agent.ask("A", user="alice")
    assert OFFER not in consent_text(alice, refusal)
    assert alice.approve(refusal, answer="relink").status_code == 400


def test_an_approval_that_gives_nothing_is_marked_and_can_be_unblocked(agent, alice, acme):
    acme(**API)  # The gateway would serve it, but it asks for the token.
    alice.connect()
    refusal = agent.ask("A", user="alice")
    page = text_of(alice.approve(refusal))
    assert "Needs your attention" in page and "helper Blocked" in page and "Unblock helper" in page
    assert code_of(agent.ask("A", user="alice")) == (403, "TOKEN_TOO_BROAD")
    assert agent.progress(refusal) == "insufficient"
    for shown in (page, consent_text(alice, refusal), text_of(alice.get("/activity/"))):
        assert "withheld" in shown and not names_a_field(shown)

    assert "Reconnect with only this" in text_of(alice.get(unblock_path(agent)))
    started = alice.post(unblock_path(agent), {"answer": "relink", "scopes": "A"})
    assert "Blocked" not in text_of(alice.finish(started))
    assert agent.ask("A", user="alice").status_code == 201
    assert "nothing to confirm" in text_of(alice.get(unblock_path(agent), follow=True))


def test_an_agent_that_uses_the_gateway_is_not_blocked_by_a_broad_token(agent, alice, acme):
    acme(**API)
    alice.connect()
    assert "Blocked" not in text_of(alice.approve(agent.ask("A", user="alice", delivery="gateway")))
    converted = Robot("converted", ["A"])
    assert "converted Blocked" in text_of(alice.approve(converted.ask("A", user="alice")))
    converted.granted(alice, "A", delivery="gateway")
    assert "Blocked" not in alice.page()


def test_a_wider_relink_blocks_an_agent(agent, alice):
    agent.granted(alice, "A")
    assert "Blocked" not in alice.page()
    alice.connect("A B")
    assert "helper Blocked" in alice.page()


@pytest.mark.parametrize(
    ("change", "mark"),
    [
        ({"allowed_scopes": ["A"]}, "Partly blocked"),
        ({"providers": []}, "Blocked"),
        ({"gateway_only": True}, "Blocked"),
    ],
)
def test_what_an_administrator_took_away_is_explained(agent, alice, acme, change, mark):
    acme(narrowing="refresh")
    agent.granted(alice, "A", "B")
    agent.change(**change)
    agent.ask("B", user="alice")
    page = alice.page()
    assert f"helper {mark}" in page and "Your administrator does not let helper use" in page
    assert "Unblock" not in page and not names_a_field(page + text_of(alice.get("/activity/")))


def test_a_connection_that_needs_a_relink_comes_first_and_blocks_its_agents(agent, alice, provider):
    agent.granted(alice, "A")
    provider.end_all_grants()
    page = alice.check()
    assert "Needs your attention" in page and "until you relink Acme" in page


def test_unblocking_a_read_only_approval_leaves_it_read_only(agent, alice, acme):
    acme(api_url=API["api_url"])
    alice.connect()
    alice.approve(agent.ask("A", user="alice", delivery="gateway"), read_only="on")
    alice.finish(alice.post(unblock_path(agent), {"answer": "relink", "scopes": "A"}))
    assert agent.ask("A", user="alice", delivery="gateway").json()["read_only"] is True
    assert code_of(agent.ask("A", user="alice")) == (403, "INSUFFICIENT_SCOPE")


def test_an_agent_whose_own_token_is_gone_can_be_given_another(agent, alice, acme):
    acme(narrowing="separate_grant")
    alice.connect()
    agent.granted(alice, "A", "B")
    assert "It has no token for A" in text_of(alice.take_scope(agent, "B"))
    started = alice.post(unblock_path(agent), {"answer": "approve", "scopes": "A"})
    assert query_of(started["Location"])["scope"] == "A" and "Blocked" not in text_of(alice.finish(started))


def test_ticking_read_only_does_not_change_what_a_reconnect_drops(agent, alice, acme):
    acme(api_url=API["api_url"])
    alice.connect("B")
    agent.granted(alice, "B", delivery="gateway", read_only=True)
    alice.connect("A B C")
    refusal = agent.ask("A", user="alice", delivery="gateway")
    assert "connection loses: B, C helper loses: B" in consent_text(alice, refusal)
    alice.approve(refusal, answer="relink", read_only="on")
    assert alice.connection().reach == ["A"]
    assert agent.ask("A", user="alice", delivery="gateway").json()["read_only"] is True
