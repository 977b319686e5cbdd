"""Opening gateway sessions, and what each kind of approval gives."""

import pytest
from django.test import Client

from connections.models import Connection
from tests.support.agents import Robot, call, code_of
from tests.support.people import text_of

API = {"api_url": "https://api.acme.example"}
RULES = {"routes": [{"path": f"/{scope}", "scopes": [scope]} for scope in "AB"]}
GATEWAY = {"user": "alice", "delivery": "gateway"}
READING = GATEWAY | {"read_only": True}
ASKS = (403, "INSUFFICIENT_SCOPE")


def page_for(person, refusal):
    return person.get(refusal.json()["consent_url"].removeprefix("http://127.0.0.1:8000"))


def test_a_token_that_reaches_too_far_is_no_obstacle_where_rules_hold(agent, alice, acme, provider):
    acme(**API, **RULES)
    provider.expires_in = 100
    alice.connect()
    refusal = agent.ask("A", **GATEWAY)
    assert "will not be enough" not in text_of(page_for(alice, refusal))
    assert agent.check("A", **GATEWAY) == ("missing", ["A"])
    alice.approve(refusal)
    session = agent.ask("A", **GATEWAY).json()
    assert sorted(session) == [
        "expires_at",
        "gateway_token",
        "gateway_url",
        "read_only",
        "scopes_granted",
        "session_id",
        "token_type",
    ]
    assert (session["gateway_url"], session["read_only"]) == ("http://127.0.0.1:8000/v1/gateway/acme", False)
    assert session["expires_at"] > alice.connection().expires_at.isoformat()
    assert (agent.check("A", **GATEWAY)[0], agent.check("A", user="alice")[0]) == ("satisfied", "unavailable")
    assert '"delivery": "gateway"' in agent.ask("A", user="alice").json()["error"]


def test_a_scope_without_rules_is_narrowed_where_that_can_be_done(agent, alice, acme):
    acme(**API, **RULES, narrowing="separate_grant")
    alice.connect()
    agent.granted(alice, "A", delivery="gateway")
    assert alice.sent_to_provider is None
    agent.granted(alice, "A", "C", delivery="gateway")
    assert alice.sent_to_provider == "A C"


@pytest.mark.parametrize(
    ("scope", "fields", "cause"),
    [
        ("A", GATEWAY, "api_url"),
        ("A", {"user": "alice", "read_only": True}, '"delivery": "gateway"'),
        ("A", {"user": "alice", "delivery": "proxy"}, "'token' or 'gateway'"),
        ("acme:gliding", {"delivery": "gateway"}, "custom scopes have no gateway"),
    ],
)
def test_what_cannot_work_is_named(agent, alice, scope, fields, cause):
    refusal = agent.ask(scope, **fields)
    assert code_of(refusal) == (400, "VALIDATION_ERROR") and cause in refusal.json()["error"]
    assert agent.check("A", **GATEWAY)[0] == "unavailable"


def test_an_agent_that_asked_to_read_must_ask_again_for_more(agent, alice, acme):
    acme(**API)
    assert agent.granted(alice, "B", delivery="gateway", read_only=True)["read_only"]
    assert "Read only With this it can look" in alice.page()
    assert code_of(agent.ask("B", user="alice")) == code_of(refusal := agent.ask("B", **GATEWAY)) == ASKS
    assert "It already has, to read only" in text_of(page_for(alice, refusal))
    alice.approve(refusal)
    assert [agent.ask("B", **fields).json()["read_only"] for fields in (GATEWAY, READING)] == [False, True]


def test_someone_who_ticks_read_only_is_not_asked_again(agent, alice, acme):
    acme(**API, **RULES)
    assert "to read only" in text_of(alice.approve(agent.ask("B", **GATEWAY), read_only="on"))
    assert agent.ask("B", **GATEWAY).json()["read_only"] is True
    assert agent.check("B", **GATEWAY) == ("satisfied", [])
    assert code_of(agent.ask("B", user="alice")) == ASKS
    assert 'name="read_only" checked' in page_for(alice, agent.ask("A", "B", **GATEWAY)).text


def test_read_only_is_offered_only_at_the_gateway_and_for_a_scope_that_may_write(agent, alice, acme):
    acme(**API, scope_info={"A": {"access": "read"}})
    asks = [("B", GATEWAY), ("A", GATEWAY), ("B", READING), ("B", {"user": "alice"})]
    offered = [
        'name="read_only"' in page_for(alice, agent.ask(scope, **fields)).text for scope, fields in asks
    ]
    assert offered == [True, False, False, False]
    assert alice.approve(agent.ask("B", user="alice"), read_only="on").status_code == 400


def test_a_change_of_mind_to_read_only_takes_back_the_token(agent, alice, acme, provider):
    acme(**API, narrowing="separate_grant")
    alice.connect()
    earlier = agent.granted(alice, "B")
    Connection.objects.update(status="needs_reauth")
    alice.approve(agent.ask("B", **GATEWAY), read_only="on")
    assert agent.ask("B", **GATEWAY).json()["read_only"] is True
    assert code_of(agent.ask("B", user="alice")) == ASKS
    assert provider.reach(earlier["access_token"]) is None and not agent.is_active(earlier)


def test_a_grant_for_reading_is_kept_apart_and_never_handed_out(agent, alice, acme, provider):
    acme(**API, narrowing="separate_grant")
    alice.connect()
    agent.granted(alice, "A")
    agent.granted(alice, "B", delivery="gateway", read_only=True)
    assert provider.reach(agent.ask("A", user="alice").json()["access_token"]) == ["A"]
    assert agent.ask("B", **READING).status_code == 201
    held = [row.tokens().access for row in Connection.objects.exclude(holder="")]
    alice.revoke(agent)
    assert [provider.reach(token) for token in held] == [None, None]


def test_further_reach_accepted_for_reading_is_not_accepted_for_a_token(agent, alice, acme):
    acme(**API)
    agent.granted(alice, "A")
    alice.connect("A B")
    agent.change(allow_broader_token=True)
    agent.granted(alice, "A", delivery="gateway", read_only=True)
    assert code_of(agent.ask("A", user="alice")) == code_of(agent.ask("A", **GATEWAY)) == ASKS


def test_gateway_only(alice, acme):
    acme(**API, **RULES)
    agent = Robot("inside", ["A", "custom"], gateway_only=True)
    assert code_of(agent.ask("A", user="alice")) == (403, "GATEWAY_ONLY")
    assert (agent.check("A", user="alice")[0], agent.ask("custom").status_code) == ("unavailable", 201)
    session = agent.granted(alice, "A", delivery="gateway")
    assert "It never sees your token" in alice.page()

    agent.change(gateway_only=False)
    assert agent.is_active(session) and agent.ask("A", **GATEWAY).status_code == 201
    assert code_of(refusal := agent.ask("A", user="alice")) == ASKS
    assert "It is given a token for Acme" in text_of(page_for(alice, refusal))
    alice.approve(refusal)
    with_token = agent.ask("A", user="alice").json()
    assert "never sees" not in alice.page()
    agent.change(gateway_only=True)
    agent.change(gateway_only=False)
    assert not agent.is_active(with_token)


def test_never_seeing_the_token_holds_once_the_page_has_said_it(agent, alice, acme):
    acme(**API, **RULES)
    agent.granted(alice, "A")
    refusal = agent.ask("B", **GATEWAY)
    agent.change(gateway_only=True)
    assert "From now on it is not given your Acme token" in text_of(page_for(alice, refusal))
    agent.change(gateway_only=False)
    alice.approve(refusal)
    assert agent.ask("A", "B", **GATEWAY).status_code == 201
    assert code_of(agent.ask("A", "B", user="alice")) == code_of(agent.ask("A", user="alice")) == ASKS


def test_removing_an_agent_ends_its_grant_for_reading(agent, alice, acme):
    acme(**API, narrowing="separate_grant")
    alice.connect()
    agent.granted(alice, "B", delivery="gateway", read_only=True)
    call("delete", agent.path)
    assert Connection.objects.get().holder == ""


def test_under_wsgi_the_gateway_says_that_it_is_not_there(db):
    response = Client().get("/v1/gateway/acme/notes")
    assert code_of(response) == (501, "GATEWAY_UNAVAILABLE") and "caipe.asgi" in response.json()["error"]


def test_read_only_also_takes_back_further_reach_that_was_accepted(agent, alice, acme):
    acme(**API, **RULES)
    agent.change(allow_broader_token=True)
    alice.connect("A B")
    assert agent.granted(alice, "A")["token_scopes"] == ["A", "B"]
    assert "also takes back" in text_of(page_for(alice, refusal := agent.ask("B", **GATEWAY)))
    alice.approve(refusal, read_only="on")
    assert code_of(agent.ask("A", user="alice")) == ASKS
    assert "Earlier you allowed it a token" in alice.page()


def test_read_only_goes_through_the_hierarchy(agent, alice, acme):
    acme(**API, implies={"B": ["C"]}, routes=[{"path": "/", "scopes": ["A", "C"]}])
    agent.granted(alice, "B")
    Connection.objects.update(status="needs_reauth")
    alice.approve(agent.ask("C", **GATEWAY), read_only="on")
    assert [agent.ask(scope, **GATEWAY).json()["read_only"] for scope in "BC"] == [True, True]
    assert 'name="read_only" checked' in page_for(alice, agent.ask("A", "C", **GATEWAY)).text
    assert "Approving ends Read only" in text_of(page_for(alice, agent.ask("C", user="alice")))
    assert "If it was given a token" in text_of(alice.revoke(agent))


def test_read_only_ticked_on_a_page_that_has_gone_stale_still_holds(agent, alice, acme):
    acme(**API)
    first, second = agent.ask("B", **GATEWAY), agent.ask("B", **GATEWAY)
    alice.approve(first)
    alice.approve(second, ["B"], read_only="on")
    assert agent.ask("B", **GATEWAY).json()["read_only"] is True


def test_an_agent_that_only_reads_is_named_when_it_would_be_cut_off(agent, alice, acme):
    acme(**API)
    Robot("reader", ["A"]).granted(alice, "A", delivery="gateway", read_only=True)
    assert "further than you approved for reader" in text_of(page_for(alice, agent.ask("A", "B", **GATEWAY)))


def test_a_grant_made_under_gateway_only_outlasts_a_later_one_for_a_token(agent, alice, acme):
    acme(**API, narrowing="separate_grant")
    alice.connect()
    agent.change(gateway_only=True)
    session = agent.granted(alice, "B", delivery="gateway")
    agent.change(gateway_only=False)
    assert agent.granted(alice, "A")["token_scopes"] == ["A"]
    assert agent.is_active(session) and code_of(agent.ask("B", user="alice")) == ASKS
