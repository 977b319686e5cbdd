"""Whether held scopes meet a requirement: every item must be met, each by any one of its alternatives."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain

from connectors.errors import InvalidRequest
from connectors.scopes import Hierarchy
from connectors.text import spoken

Item = tuple[str, ...]
Requirement = tuple[Item, ...]


def as_requirement(items: Iterable[str | Sequence[str]]) -> Requirement:
    """From the form in requests, where an item is a scope or a list of alternatives."""
    requirement = tuple([(item,) if isinstance(item, str) else tuple(item) for item in items])
    if () in requirement:
        raise InvalidRequest("A list of alternatives is empty, so nothing could meet it. Put a scope in it.")
    return requirement


def scopes_in(requirement: Requirement) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(requirement)))


def unmet(held: set[str] | frozenset[str], requirement: Requirement) -> Requirement:
    """The items that are not met. `held` has been expanded through the hierarchy."""
    return tuple([item for item in requirement if held.isdisjoint(item)])


def narrowest(hierarchy: Hierarchy, item: Item, candidates: Collection[str]) -> str | None:
    """The candidate that meets the item and includes least else; among equals, the one listed first."""
    able = [scope for scope in item if scope in candidates]
    able += [scope for scope in candidates if any(hierarchy.includes(scope, wanted) for wanted in item)]
    return min(able, key=hierarchy.breadth, default=None)


def missing_scopes(
    hierarchy: Hierarchy, held: set[str], requirement: Requirement, askable: Collection[str]
) -> list[str] | None:
    """What to ask for so that the requirement is met, with nothing to spare; None if `askable` cannot."""
    lacking = unmet(held, requirement)
    picks = [narrowest(hierarchy, item, askable) for item in lacking]
    if None in picks:
        return None
    missing = list(dict.fromkeys(pick for pick in picks if pick))
    # One pick may meet another's item too. The broadest are the first to go.
    for scope in sorted(missing, key=hierarchy.breadth, reverse=True) if len(missing) > 1 else ():
        rest = [other for other in missing if other != scope]
        if not unmet(hierarchy.expand(rest), lacking):
            missing = rest
    return missing


def describe(requirement: Requirement) -> str:
    """`a and (b or c)`."""
    alone = len(requirement) == 1
    return " and ".join(
        spoken(item, "or") if alone or len(item) == 1 else f"({spoken(item, 'or')})"
        for item in requirement[:12]
    ) + (f" and {len(requirement) - 12} more" if len(requirement) > 12 else "")
