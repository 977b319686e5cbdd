"""The release rule: given an agent's standing and what it needs, which token may it have?

Sessions, scope checks and the consent page all ask here. Nothing here reads the database or calls a provider.
"""

import enum
import time
from dataclasses import dataclass, field

from broker.satisfaction import Requirement, missing_scopes, narrowest, scopes_in, unmet
from broker.standing import Offer, Standing
from connections.access import stored_token
from connections.models import Connection


@dataclass(frozen=True)
class Release:
    connection: Connection
    scopes: list[str]  # One for each item of the requirement.
    narrow_to: list[str] = field(default_factory=list)


class Need(enum.Enum):
    APPROVAL = "approval"  # Or a connection, a relink or more scopes: the consent page sees to each.
    SHORT_GRANT = "short grant"  # The provider was asked for it, and gave less.
    OTHER_PERSONAL_TOKEN = "other personal token"
    FULL_REACH = "full reach"


@dataclass(frozen=True)
class Consent:
    missing: list[str]
    need: Need = Need.APPROVAL
    connection: Connection | None = None  # For FULL_REACH, the token to be accepted.


@dataclass(frozen=True)
class TooBroad:
    connection: Connection | None  # None: the connector offers nothing narrow enough to ask for.


@dataclass(frozen=True)
class NotAllowed:
    items: Requirement


Verdict = Release | Consent | TooBroad | NotAllowed


def decide(standing: Standing, requirement: Requirement) -> Verdict:
    if offer := ready_offer(standing, requirement):
        return Release(offer.connection, _one_each(standing, requirement, offer))
    if beyond := unmet(standing.permitted, requirement):
        return NotAllowed(beyond)
    able = [offer for offer in standing.offers if not unmet(offer.usable, requirement)]
    return _too_broad(standing, requirement, able[-1]) if able else _lacking(standing, requirement)


def ready_offer(standing: Standing, requirement: Requirement) -> Offer | None:
    """The token that can be released as it is, if there is one."""
    for offer in standing.offers:
        if offer.within_limit and not unmet(offer.usable, requirement):
            return offer
    return None


def _one_each(standing: Standing, requirement: Requirement, offer: Offer) -> list[str]:
    breadth = standing.provider.hierarchy.breadth
    picks = (min((scope for scope in item if scope in offer.usable), key=breadth) for item in requirement)
    return list(dict.fromkeys(picks))


def _to_approve(standing: Standing, held: set[str], requirement: Requirement) -> list[str] | None:
    hierarchy = standing.provider.hierarchy
    askable = [scope for scope in standing.connector.scopes if scope in standing.allowed]
    if standing.agent.allow_broader_token or standing.provider.narrowing == "refresh":
        # These can be served by a grant for a broader scope than the agent is allowed.
        covered = hierarchy.expand(askable)
        askable += [s for s in scopes_in(requirement) if s in standing.permitted and s not in covered]
    return missing_scopes(hierarchy, held, requirement, askable)


def _lacking(standing: Standing, requirement: Requirement) -> Verdict:
    """No live token is both approved for the requirement and able to meet it."""
    holdings = [offer.usable for offer in standing.offers] or [set()]
    best = min(holdings, key=lambda held: len(unmet(held, requirement)))
    missing = _to_approve(standing, best, requirement)
    if missing is None:
        return TooBroad(None)
    own = standing.own
    if own and own.personal and (own not in standing.live or _cannot(standing, own, requirement)):
        return Consent(missing, Need.OTHER_PERSONAL_TOKEN)
    short = any(_was_asked_for(standing, row, requirement) for row in standing.live)
    return Consent(missing, Need.SHORT_GRANT if short else Need.APPROVAL)


def _was_asked_for(standing: Standing, connection: Connection, requirement: Requirement) -> bool:
    return not connection.personal and not unmet(standing.usable(connection.asked, connection), requirement)


def _cannot(standing: Standing, connection: Connection, requirement: Requirement) -> bool:
    reach = connection.reach
    return reach is not None and bool(unmet(standing.provider.hierarchy.expand(reach), requirement))


def _too_broad(standing: Standing, requirement: Requirement, offer: Offer) -> Verdict:
    """The token would do, but reaches too far: narrow it in the connector's way, if that can work."""
    connection, scopes = offer.connection, _one_each(standing, requirement, offer)
    narrowing, reach = standing.provider.narrowing, connection.reach
    if narrowing == "refresh" and reach is not None and connection.renewable:
        literal = [scope for scope in reach if scope in standing.limit]
        narrow_to = sorted({narrowest(standing.provider.hierarchy, (s,), literal) or s for s in scopes})
        last = stored_token(connection, narrow_to)
        if last is None or last.expired(time.time()) or releasable(standing, connection, last.scopes, scopes):
            return Release(connection, scopes, narrow_to)
    again = _to_approve(standing, set(), tuple((scope,) for scope in scopes))
    if narrowing == "separate_grant" and reach is not None and again:
        held = standing.held
        if (
            held
            and held in standing.live
            and held is not connection
            and _was_asked_for(standing, held, requirement)
        ):
            short = _to_approve(standing, standing.usable(held.reach, held), requirement)
            return Consent(short or again, Need.SHORT_GRANT)
        # Asking again is pointless once the provider has answered a narrow request with more.
        ignored = connection is standing.held and standing.within_limit(connection.asked, connection)
        if not ignored:
            return Consent(again)
    if standing.agent.allow_broader_token:
        return Consent(scopes, Need.FULL_REACH, connection)
    return TooBroad(connection)


def releasable(
    standing: Standing, connection: Connection, reach: list[str] | None, scopes: list[str]
) -> bool:
    """Whether a token of this reach does what the session needs, and no more than the user approved."""
    return standing.within_limit(reach, connection) and standing.usable(reach, connection).issuperset(scopes)
