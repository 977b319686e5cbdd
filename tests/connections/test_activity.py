import html
import re

import pytest

from connections import audit
from connections.models import Action
from tests.support.agents import Robot
from tests.support.people import text_of


def titles(page):
    return re.findall(r"<strong>(.*?)</strong>", page.text)


def test_asking_declining_and_refusing_are_told_apart(agent, alice):
    alice.decline(agent.ask("A", user="alice"))
    Robot("limited", ["A"]).ask("B", user="alice")
    alice.deny_at_provider(alice.submit(["A"]))
    assert titles(alice.get("/activity/")) == ["Declined", "Refused", "Declined", "Asked for approval"]


def test_repeats_share_a_row_until_something_changes(agent, alice, acme):
    acme(narrowing="refresh")
    agent.granted(alice, "A", "B")
    for scope in "ABABA":
        agent.ask(scope, user="alice")
    alice.connect()
    agent.ask("A", user="alice")
    page = alice.get("/activity/")
    assert titles(page)[:6] == ["Token released", "Relinked", *["Token released"] * 3, "Approved"]
    assert re.findall(r"(\d+) times", text_of(page)) == ["3", "2"]


def test_a_flood_is_counted_exactly_across_pages(alice):
    audit.record(Action.CONNECT, alice.user, "acme")
    audit.save_all(
        [audit.new_event(Action.GATEWAY_READ, alice.user, "acme", agent="a", times=2) for _ in range(1200)]
    )
    first = alice.get("/activity/?agent=a")
    (older,) = re.findall(r'href="([^"]*)" rel="next"', first.text)
    second = alice.get("/activity/" + html.unescape(older))
    assert "2000 times" in text_of(first) and "400 times" in text_of(second) and titles(second) == ["Read"]


def test_the_filters_offer_and_show_only_the_persons_own(alice, bob, configure, provider):
    configure(acme=provider.table(), other=provider.table(name="Other"))
    for person, agent, key in [
        (alice, "a", "acme"),
        (alice, "a", "other"),
        (alice, "b", "acme"),
        (bob, "c", "acme"),
    ]:
        audit.record(Action.APPROVAL, person.user, key, agent=agent)
    assert re.findall(r'<option value="(\w+)"', alice.get("/activity/").text) == ["a", "b", "acme", "other"]
    queries = {
        "agent=&provider=": 3,
        "agent=a": 2,
        "provider=acme": 2,
        "agent=a&provider=other": 1,
        "agent=c": 0,
    }
    assert {query: len(titles(alice.get(f"/activity/?{query}"))) for query in queries} == queries


@pytest.mark.parametrize(
    "query", ["agent=%00", "provider=%ED%A0%80", "agent=" + "x" * 5000], ids=lambda q: q[:12]
)
def test_an_odd_filter_matches_nothing(alice, query):
    assert "Nothing matches" in text_of(alice.get(f"/activity/?{query}"))


def test_an_agent_cannot_hide_a_call_by_its_path(alice):
    audit.record(Action.GATEWAY_WRITE, alice.user, "acme", detail="POST /api_url: 200", agent="a")
    assert "POST /api_url: 200" in text_of(alice.get("/activity/"))
