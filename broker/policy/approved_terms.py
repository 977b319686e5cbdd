"""What a person approved, at which level of trust, and which levels count for a way of delivery."""

import enum
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from broker.models import Approval
from connectors.provider import Provider


class Delivery(enum.Enum):
    """How a session reaches the provider."""

    TOKEN = "token"
    GATEWAY = "gateway"
    READ_ONLY = "read_only"  # Through the gateway, which passes on reads alone.


class Level(enum.Enum):
    """How far a person trusts an agent with some scopes, from most to least."""

    TOKEN = "token"
    GATEWAY = "gateway"  # They were told that the agent never sees the token.
    KEPT_READ_ONLY = "kept_read_only"  # The agent asked to write, and they ticked Read only.
    READ_ONLY = "read_only"  # The agent asked only to read.


LEVELS_FOR = {
    Delivery.TOKEN: [Level.TOKEN],
    Delivery.GATEWAY: [Level.TOKEN, Level.GATEWAY],
    Delivery.READ_ONLY: list(Level),
}


class Terms(NamedTuple):
    scopes: tuple[str, ...] = ()
    # For agents with allow_broader_token: the further reach, and the grants of unknown reach, that were accepted.
    broader_scopes: tuple[str, ...] = ()
    unknown_grants: tuple[uuid.UUID, ...] = ()

    @property
    def with_broader(self) -> list[str]:
        return list(dict.fromkeys(self.scopes + self.broader_scopes))

    def plus(self, other: "Terms") -> "Terms":
        return Terms(
            tuple(dict.fromkeys(self.scopes + other.scopes)),
            tuple(dict.fromkeys(self.broader_scopes + other.broader_scopes)),
            self.unknown_grants + other.unknown_grants,
        )


NO_TERMS = Terms()


def terms_at(approval: Approval, level: Level) -> Terms:
    if level is Level.TOKEN:
        grants = (approval.unknown_grant,) if approval.unknown_grant else ()
        return Terms(tuple(approval.scopes), tuple(approval.broader_scopes), grants)
    stored = (approval.gateway_terms or {}).get(level.value)
    if stored is None:
        return NO_TERMS
    grants = (uuid.UUID(stored["unknown_grant"]),) if stored["unknown_grant"] else ()
    return Terms(tuple(stored["scopes"]), tuple(stored["broader_scopes"]), grants)


def terms_of(approval: Approval | None, levels: Iterable[Level]) -> Terms:
    combined = NO_TERMS
    for level in levels:
        if approval and (terms := terms_at(approval, level)) != NO_TERMS:
            combined = combined.plus(terms) if combined != NO_TERMS else terms
    return combined


def fields_after_approving(
    approval: Approval, provider: Provider, level: Level, new: Terms, never_sees_token: bool = False
) -> dict[str, Any]:
    """The approval's columns once `new` is added at that level."""
    terms = {each: terms_at(approval, each) for each in Level}
    terms[level] = terms[level].plus(new)
    token_terms = terms[Level.TOKEN]
    if level is Level.KEPT_READ_ONLY:
        # The latest answer holds, even if the person once let the agent write with these scopes.
        for higher in LEVELS_FOR[Delivery.GATEWAY]:
            terms[higher], taken_back = _without_writing(terms[higher], provider, new.scopes)
            terms[level] = terms[level].plus(Terms(taken_back))
    if never_sees_token:
        terms[Level.GATEWAY], terms[Level.TOKEN] = terms[Level.TOKEN].plus(terms[Level.GATEWAY]), NO_TERMS
    return _as_columns(terms, approval.token_withdrawn or terms[Level.TOKEN] != token_terms)


def fields_within(approval: Approval, provider: Provider, ceiling: Sequence[str]) -> dict[str, Any]:
    """The approval's columns once all beyond the ceiling is gone. Of a scope that goes, the parts within it stay."""
    hierarchy = provider.hierarchy
    within = hierarchy.expand(ceiling) | provider.incidental_scopes

    def lowered(scopes: tuple[str, ...]) -> tuple[str, ...]:
        kept = [scope for scope in scopes if scope in within]
        for part in sorted(hierarchy.expand(scopes) & within, key=lambda s: (-hierarchy.breadth(s), s)):
            kept += hierarchy.lacking(kept, [part])
        return tuple(kept)

    return _fields_lowered(approval, lambda _, its: Terms(lowered(its.scopes), lowered(its.broader_scopes)))


def levels_down_to(approval: Approval, scope: str) -> list[Level]:
    """The highest level that has the scope, which is where the page shows it, and those above."""
    levels = list(Level)
    highest = next(level for level in levels if scope in terms_at(approval, level).scopes)
    return levels[: levels.index(highest) + 1]


def fields_without(approval: Approval, provider: Provider, scope: str) -> dict[str, Any]:
    """The approval's columns once the scope is gone, with any permission for a token that may reach it."""
    includes, upper_levels = provider.hierarchy.includes, levels_down_to(approval, scope)

    def lowered(level: Level, terms: Terms) -> Terms:
        # At lower levels its parts go too, since the page showed the scope in their place.
        gone = {scope} if level in upper_levels else provider.hierarchy.expand([scope])
        unrelated = (s for s in terms.broader_scopes if not includes(s, scope) and not includes(scope, s))
        return Terms(tuple(each for each in terms.scopes if each not in gone), tuple(unrelated))

    return _fields_lowered(approval, lowered)


def _fields_lowered(approval: Approval, lowered: Callable[[Level, Terms], Terms]) -> dict[str, Any]:
    terms = {level: lowered(level, terms_at(approval, level)) for level in Level}
    if not terms[Level.TOKEN].scopes:
        terms[Level.TOKEN] = NO_TERMS  # No page would show the further reach that is left.
    token_has_less = terms[Level.TOKEN] != terms_at(approval, Level.TOKEN)
    return _as_columns(terms, approval.token_withdrawn or token_has_less)


def _as_columns(terms: dict[Level, Terms], withdrawn: bool) -> dict[str, Any]:
    for_token = _as_stored(terms.pop(Level.TOKEN))
    for_gateway = {each.value: _as_stored(its) for each, its in terms.items() if its.scopes}
    grant = for_token["unknown_grant"]
    return for_token | {
        "unknown_grant": grant and uuid.UUID(grant),
        "gateway_terms": for_gateway or None,
        "token_withdrawn": withdrawn,
    }


def overlaps(provider: Provider, scope: str, others: Sequence[str]) -> bool:
    """Whether the scope is one of the others, or shares with them something that may write."""
    shared = provider.hierarchy.expand([scope]) & provider.hierarchy.expand(others)
    return scope in others or any(map(provider.may_write, shared))


def _without_writing(
    terms: Terms, provider: Provider, scopes: tuple[str, ...]
) -> tuple[Terms, tuple[str, ...]]:
    """What is left once nothing can write with these scopes, and the approved scopes that had to go."""
    taken_back = tuple(scope for scope in terms.scopes if overlaps(provider, scope, scopes))
    left = tuple(scope for scope in terms.scopes if scope not in taken_back)
    reaches_them = any(overlaps(provider, scope, scopes) for scope in terms.broader_scopes)
    return Terms(left, () if taken_back or reaches_them else terms.broader_scopes), taken_back


def _as_stored(terms: Terms) -> dict[str, Any]:
    return {
        "scopes": list(terms.scopes),
        "broader_scopes": list(terms.broader_scopes),
        "unknown_grant": terms.unknown_grants[-1].hex if terms.unknown_grants else None,
    }
