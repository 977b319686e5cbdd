import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker.policy.requirements import as_requirement, describe, missing_scopes, unmet
from connectors.config import build_provider
from connectors.environment import Environment
from connectors.scopes import Hierarchy

pytestmark = pytest.mark.once
GITHUB = build_provider("github", {"client_id": "x"}, Environment({}))


def missing(held, items, askable=GITHUB.known_scopes):
    return missing_scopes(GITHUB.hierarchy, GITHUB.hierarchy.expand(held), as_requirement(items), askable)


@pytest.mark.parametrize(
    ("held", "items", "expected"),
    [
        (["repo"], ["repo", "read:org"], ["read:org"]),
        (["repo", "admin:org"], ["repo", "read:org"], []),
        (["read:org"], ["write:org"], ["write:org"]),
        (["repo"], ["security_events"], []),
        (["public_repo"], ["security_events"], ["security_events"]),
        (["public_repo"], [["security_events", "public_repo"]], []),
        ([], [], []),
        (["gist"], [], []),
        ([], [["repo", "public_repo"]], ["public_repo"]),
        ([], [["gist", "workflow"], "workflow"], ["workflow"]),
        ([], ["read:org", "admin:org"], ["admin:org"]),
    ],
)
def test_only_what_is_missing_is_named(held, items, expected):
    assert missing(held, items) == expected


def test_a_broader_scope_is_asked_for_only_when_nothing_narrower_is_allowed():
    assert missing([], ["read:org"], ["admin:org", "write:org"]) == ["write:org"]
    assert missing([], ["security_events"], ["repo"]) == ["repo"]
    assert missing([], ["repo"], ["public_repo"]) is None


def test_text_says_and_and_or_exactly():
    assert describe(as_requirement(["a", ["b", "c"], "d"])) == "a and (b or c) and d"
    assert describe(as_requirement([["b", "c"]])) == "b or c"


SCOPE = st.sampled_from("abcdefg")
HELD = st.lists(SCOPE, max_size=3)
IMPLIES = st.dictionaries(SCOPE, st.lists(SCOPE, max_size=2), max_size=5)
REQUIREMENT = st.lists(SCOPE | st.lists(SCOPE, min_size=1, max_size=3), max_size=4).map(as_requirement)


def naively_met(implies, held, requirement):
    def leads_to(scope, goal, steps):
        return scope == goal or (
            steps > 0 and any(leads_to(s, goal, steps - 1) for s in implies.get(scope, ()))
        )

    return all(any(leads_to(scope, goal, 7) for scope in held for goal in item) for item in requirement)


@settings(max_examples=400)
@given(IMPLIES, HELD, REQUIREMENT)
def test_it_agrees_with_a_naive_reference(implies, held, requirement):
    expected = tuple(item for item in requirement if not naively_met(implies, held, [item]))
    assert unmet(Hierarchy(implies).expand(held), requirement) == expected


@settings(max_examples=300)
@given(IMPLIES, HELD, HELD, REQUIREMENT)
def test_more_held_scopes_never_satisfy_less(implies, held, more, requirement):
    expand = Hierarchy(implies).expand
    assert set(unmet(expand(held + more), requirement)) <= set(unmet(expand(held), requirement))


@settings(max_examples=400)
@given(IMPLIES, HELD, REQUIREMENT, st.lists(SCOPE, unique=True) | st.just(list("abcdefg")))
def test_adding_the_missing_scopes_satisfies_and_none_is_spare(implies, held, requirement, askable):
    hierarchy = Hierarchy(implies)
    found = missing_scopes(hierarchy, hierarchy.expand(held), requirement, askable)
    assert (found is not None) == naively_met(implies, held + askable, requirement)
    if found is not None:
        assert set(found) <= set(askable)
        assert naively_met(implies, held + found, requirement)
        assert not any(
            naively_met(implies, held + [s for s in found if s != spare], requirement) for spare in found
        )
