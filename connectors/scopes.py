"""Scope rules, as pure functions: what may be asked for, and what a held scope includes."""

import re
from collections.abc import Iterable, Mapping, Sequence

from connectors.errors import InvalidRequest
from connectors.text import plain, spoken

MAX_SCOPES = 500
MAX_SCOPE_LENGTH = 512

# RFC 6749's scope-token, less the comma, which many providers use as a separator.
SCOPE_PATTERN = r"[\x21\x23-\x2B\x2D-\x5B\x5D-\x7E]+"
_SCOPE = re.compile(SCOPE_PATTERN)


def split_scopes(text: str) -> list[str]:
    """The scopes in a comma- or space-separated string."""
    return text.replace(",", " ").split()


def tidy_scopes(scopes: Iterable[str]) -> list[str]:
    """Trimmed, in the order given, without empties and duplicates."""
    return list(dict.fromkeys(scope for raw in scopes if (scope := raw.strip())))


def check_limits(scopes: Sequence[str]) -> None:
    if len(scopes) > MAX_SCOPES:
        raise InvalidRequest(f"{len(scopes)} scopes were given; give at most {MAX_SCOPES}.")
    for scope in scopes:
        if len(scope) > MAX_SCOPE_LENGTH:
            raise InvalidRequest(
                f"The scope {plain(scope, 30)} is {len(scope)} characters long; "
                f"the limit is {MAX_SCOPE_LENGTH}."
            )


def check_names(scopes: Sequence[str]) -> None:
    """Refuse anything that could not travel as one scope in a URL, a header or a token."""
    check_limits(scopes)
    for scope in scopes:
        if not _SCOPE.fullmatch(scope):
            raise InvalidRequest(
                f'"{plain(scope, 80)}" is not a scope name. Give each scope on its own, '
                "in ASCII, without spaces, commas, quotes or backslashes."
            )


def bound_scopes(allowed: Sequence[str], requested: Sequence[str] | None) -> list[str]:
    """The scopes to ask a provider for. This is the security boundary of every flow.

    The match is literal: providers refuse a scope that their app does not list,
    even when a listed one includes it.
    """
    if requested is None:
        return list(allowed)
    check_limits(requested)
    chosen = tidy_scopes(requested)
    if beyond := [scope for scope in chosen if scope not in allowed]:
        fix = f"Choose from {spoken(allowed)}." if allowed else "It has no scopes to choose from."
        raise InvalidRequest(f"This connector does not allow {spoken(beyond, 'or')}. {fix}")
    if not chosen:
        raise InvalidRequest("Choose at least one scope.")
    return [scope for scope in allowed if scope in chosen]


class Hierarchy:
    """Which scopes include which. Holding a scope holds all below it, never those above or beside."""

    def __init__(self, implies: Mapping[str, Iterable[str]] | None = None) -> None:
        steps = {scope: tuple(children) for scope, children in (implies or {}).items()}
        self._below = {scope: _reachable(scope, steps) for scope in steps}

    def expand(self, held: Iterable[str]) -> set[str]:
        """The held scopes and everything they include."""
        expanded: set[str] = set()
        for scope in held:
            expanded.update(self._below.get(scope, (scope,)))
        return expanded

    def includes(self, scope: str, other: str) -> bool:
        return other in self._below.get(scope, (scope,))

    def breadth(self, scope: str) -> int:
        """How many scopes it includes, itself among them."""
        return len(self._below.get(scope, (scope,)))

    def lacking(self, held: Iterable[str], wanted: Iterable[str]) -> list[str]:
        """The wanted scopes that the held ones do not include."""
        expanded = self.expand(held)
        return [scope for scope in wanted if scope not in expanded]


def _reachable(start: str, steps: Mapping[str, tuple[str, ...]]) -> frozenset[str]:
    seen, queue = {start}, [start]
    while queue:
        fresh = set(steps.get(queue.pop(), ())) - seen
        seen |= fresh
        queue.extend(fresh)
    return frozenset(seen)
