"""Requests that await an answer: what the person sees of them, and what the agent can learn."""

from urllib.parse import urlsplit

import pytest
from django.utils import timezone

from broker.models import ConsentRequest
from connections.models import Identity
from tests.support.agents import call, code_of
from tests.support.people import boxes_of, text_of

ASKS = "helper asks to use your Acme account"


def path_of(refusal):
    return urlsplit(refusal.json()["consent_url"]).path


def test_a_request_is_on_its_persons_page_until_it_is_answered(agent, alice, bob):
    refusal = agent.ask("A", user="alice")
    assert f'href="{path_of(refusal)}"' in alice.get("/").text and ASKS not in bob.page()
    assert (
        alice.page().index("Needs your attention")
        < alice.page().index(ASKS)
        < alice.page().index("Not connected")
    )
    assert agent.progress(refusal) == "pending"
    assert ASKS not in text_of(alice.approve(refusal))
    assert agent.progress(refusal) == "approved"


def test_a_request_made_before_the_first_sign_in_is_there_too(agent, alice):
    named = {"user": "s-1", "user_issuer": "https://id.example"}
    smaller, refusal = agent.ask("A", **named), agent.ask("A", "B", **named)
    Identity.objects.create(user=alice.user, issuer="https://id.example", subject="s-1")
    assert ASKS in alice.page()
    alice.approve(refusal)
    assert agent.progress(refusal) == agent.progress(smaller) == "approved"


def test_requests_by_name_end_once_the_agent_must_show_the_persons_token(agent, alice):
    refusal = agent.ask("A", user="alice")
    agent.change(description="Helps.")
    assert ASKS in alice.page()
    agent.change(user_token_audience="tools")
    assert ASKS not in alice.page() and alice.get(path_of(refusal)).status_code == 404


def test_one_answer_settles_the_requests_that_it_covers(agent, alice):
    smaller = agent.ask("A", user="alice")
    alice.approve(agent.ask("A", "B", user="alice"))
    assert ASKS not in alice.page() and agent.progress(smaller) == "approved"


def test_an_expired_request_goes(agent, alice):
    refusal = agent.ask("A", user="alice")
    ConsentRequest.objects.update(expires_at=timezone.now())
    assert ASKS not in alice.page() and agent.progress(refusal) == "expired"


def test_an_agent_learns_of_a_decline_and_the_person_can_change_their_mind(agent, alice):
    first = agent.ask("A", user="alice")
    assert "declined" not in first.json()
    assert ASKS not in text_of(alice.decline(first))
    assert alice.get(path_of(first)).status_code == 404
    again = [agent.ask("A", user="alice") for _ in range(2)]
    assert again[0].json() == again[1].json() and code_of(again[0]) == (403, "INSUFFICIENT_SCOPE")
    assert again[0].json()["declined"] is True and "The user declined" in again[0].json()["error"]
    assert (agent.progress(first), agent.progress(again[0])) == ("declined", "pending")
    assert "declined" not in agent.ask("B", user="alice").json()
    assert "You declined, and it has asked again" in alice.page()
    alice.approve(again[0])
    assert agent.ask("A", user="alice").status_code == 201
    alice.revoke(agent)
    assert "declined" not in agent.ask("A", user="alice").json()


def test_approving_a_part_ends_the_wait_and_the_rest_can_be_asked_for(agent, alice):
    refusal = agent.ask("A", "B", user="alice")
    alice.approve(refusal, ["A"])
    assert agent.progress(refusal) == "insufficient" and ASKS not in alice.page()
    assert agent.progress(agent.ask("A", "B", user="alice")) == "pending"


def test_an_unknown_user_looks_like_one_who_has_not_answered(agent):
    assert agent.progress(agent.ask("A", user="nobody")) == "pending"


@pytest.mark.parametrize("request_id", ["x", "0" * 32])
def test_an_unknown_request_is_not_found(agent, request_id):
    assert code_of(call("get", f"/v1/consent-requests/{request_id}", key=agent.key)) == (404, "NOT_FOUND")


def test_a_denial_at_the_provider_leaves_the_request_open_with_the_persons_ticks(agent, alice, acme):
    acme(api_url="https://api.acme.example")
    refusal = agent.ask("A", "B", user="alice", delivery="gateway")
    started = alice.post(path_of(refusal), {"answer": "approve", "scopes": "B", "read_only": "on"})
    assert ASKS in text_of(alice.deny_at_provider(started)) and agent.progress(refusal) == "pending"
    page = alice.get(path_of(refusal))
    assert boxes_of(page) == {"A": False, "B": True} and 'name="read_only" checked' in page.text
