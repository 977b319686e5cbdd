import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.support.agents import call, code_of
from tests.support.people import expire


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        (["A"], ("satisfied", [])),
        ([], ("satisfied", [])),
        ([["B", "A"]], ("satisfied", [])),
        (["acme:gliding"], ("satisfied", [])),
        (["A", "B"], ("missing", ["B"])),
        ([["D", "B"]], ("missing", ["B"])),
        (["A", "D"], ("unavailable", ["D"])),
        (["x:other"], ("unavailable", ["x:other"])),
        (["A", "acme:gliding"], ("unavailable", ["A", "acme:gliding"])),
    ],
)
def test_each_status(agent, alice, acme, items, expected):
    acme(scopes=["A", "B", "D"])
    agent.granted(alice, "A")
    assert (
        agent.check(*items, user="alice", provider_name="acme")
        == agent.check(*items, user="alice")
        == expected
    )


def test_an_unknown_user_is_missing_everything(agent):
    assert agent.check("A", user="nobody") == ("missing", ["A"])


def test_a_token_without_scopes_is_unknown(agent, alice, acme, provider):
    acme(unscoped_token_prefixes=["at-"])
    alice.connect()
    assert agent.check("A", user="alice")[0] == "unknown"


def test_no_provider_is_called_and_the_queries_do_not_grow(agent, alice, provider):
    agent.granted(alice, "A")
    expire(alice.connection())
    provider.calls.clear()
    counts = []
    for tools in (1, 1, 100):
        requirements = {f"tool{n}": ["A", *["B"] * n] for n in range(tools)}
        with CaptureQueriesContext(connection) as queries:
            reply = call(
                "post", "/v1/scope-checks", {"user": "alice", "requirements": requirements}, agent.key
            )
        assert len(reply.json()["results"]) == tools
        counts.append(len(queries))
    assert 0 < counts[1] == counts[2]
    assert provider.calls == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"requirements": {"t": ["A"]}}, "Give user"),
        ({"requirements": {"t": "A"}, "user": "alice"}, "valid list"),
        ({"requirements": {}, "provider_name": "nope"}, "is no connector"),
        ({"requirements": {f"t{n}": [f"s{n}"] for n in range(501)}}, "at most 500"),
        ({"requirements": {f"t{n}": [] for n in range(1001)}}, "at most 1000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_check_is_refused_with_the_cause(agent, body, cause):
    response = call("post", "/v1/scope-checks", body, agent.key)
    assert code_of(response) == (400, "VALIDATION_ERROR") and cause in response.json()["error"]
