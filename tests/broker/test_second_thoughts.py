"""An older tab, left open on our page or at the provider, while the person answers otherwise in a newer one."""

import pytest

from broker.models import Approval
from tests.admin.pages import APPROVALS, act
from tests.broker.test_answers import path_of
from tests.broker.test_ways_out import API, unblock_path
from tests.support.agents import Robot
from tests.support.people import text_of


@pytest.mark.parametrize("how", ["remove", "revoke", "administrator"])
def test_finishing_at_the_provider_does_not_undo_taking_back(agent, alice, root, acme, provider, how):
    acme(narrowing="separate_grant")
    alice.connect()
    agent.granted(alice, "A", "B", "C")
    alice.take_scope(agent, "C")
    older = alice.post(unblock_path(agent), {"answer": "approve", "scopes": ["A", "B"]})
    {
        "remove": lambda: alice.take_scope(agent, "B"),
        "revoke": lambda: alice.revoke(agent),
        "administrator": lambda: act(root, APPROVALS, "revoke", Approval.objects.get()),
    }[how]()
    exchanges = len(provider.exchanges)
    assert "Access was taken from helper after you began this" in text_of(alice.finish(older))
    assert agent.ask("B", user="alice").status_code == 403 and len(provider.exchanges) == exchanges
    assert agent.granted(alice, "B")["scopes_granted"] == ["B"]


def test_finishing_at_the_provider_does_not_undo_a_decline(agent, alice):
    refusal = agent.ask("A", user="alice")
    older = alice.post(path_of(refusal), {"answer": "approve", "scopes": "A"})
    alice.decline(refusal)
    assert "was declined after you began this" in text_of(alice.finish(older))
    assert agent.progress(refusal) == "declined" and not Approval.objects.exists()


def test_finishing_a_reconnect_does_not_bring_back_what_was_unticked(agent, alice):
    alice.connect()
    link = path_of(agent.ask("A", "B", user="alice"))
    older = alice.post(link, {"answer": "relink", "scopes": ["A", "B"]})
    alice.finish(alice.submit(["A"]))
    assert "You have unticked B since" in text_of(alice.finish(older))
    assert alice.connection().reach == ["A"]


def test_declining_what_is_approved_leads_to_revoke(agent, alice):
    refusal = agent.ask("A", user="alice")
    alice.approve(refusal)
    assert "To stop helper, press Revoke" in text_of(alice.decline(refusal))
    assert agent.progress(refusal) == "approved"


def test_a_reconnect_takes_nothing_that_its_page_did_not_show(agent, alice, acme):
    acme(**API)
    alice.connect()
    refusal = agent.ask("A", user="alice")
    Robot("other", ["B"]).granted(alice, "B", delivery="gateway")
    page = text_of(alice.post(path_of(refusal), {"answer": "relink", "scopes": "A"}))
    assert "would now lose more than this page showed" in page and "other loses: B" in page
