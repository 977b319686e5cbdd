"""Scope checks: what would happen to each tool's request, with no call to a provider."""

from collections.abc import Mapping
from typing import Literal, TypedDict

from broker.errors import AmbiguousScopes
from broker.issuing.scope_catalog import catalog_for
from broker.lookups.current_access import load_standing
from broker.lookups.user_tokens import ProvenUser, check_naming, user_field
from broker.models import WHOLE_ACCOUNT, Agent, without_stand_in
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import (
    Consent,
    Need,
    NotAllowed,
    Release,
    as_the_user_limited_it,
    decide,
    ready_offer,
)
from broker.policy.requirements import Requirement, scopes_in, unmet
from connectors.errors import InvalidRequest


class Result(TypedDict):
    status: Literal["satisfied", "missing", "unavailable", "unknown"]
    missing_scopes: list[str]


def check_all(
    agent: Agent,
    requirements: Mapping[str, Requirement],
    user: str | None,
    provider_name: str | None,
    delivery: Delivery = Delivery.TOKEN,
    proof: ProvenUser | None = None,
) -> dict[str, Result]:
    check_naming(agent, user, proof)
    catalog, standings = catalog_for(agent), dict[str, Standing]()
    if provider_name is not None:
        catalog.named(provider_name)

    def check(requirement: Requirement) -> Result:
        try:
            connector = catalog.connector_for(agent, scopes_in(requirement), provider_name)
        except AmbiguousScopes:
            raise
        except InvalidRequest:
            return {"status": "unavailable", "missing_scopes": scopes_in(requirement)}
        if not requirement and provider_name is not None and user is not None:
            connector = catalog.named(provider_name)
        if connector is None:
            beyond = scopes_in(unmet(set(agent.allowed_scopes), requirement))
            return {"status": "unavailable" if beyond else "satisfied", "missing_scopes": beyond}
        if user is None:
            raise InvalidRequest(
                f"Some of these are {connector.name} scopes. Give {user_field(agent)}: whose account to check."
            )
        if connector.pk not in standings:
            standings[connector.pk] = load_standing(agent, connector, user, delivery)
        return _status(as_the_user_limited_it(standings[connector.pk], requirement), requirement)

    # Most tools of one server share a few requirements.
    results = {requirement: check(requirement) for requirement in set(requirements.values())}
    return {tool: results[requirement] for tool, requirement in requirements.items()}


def _status(standing: Standing, requirement: Requirement) -> Result:
    unknown = standing.own is not None and standing.own.reach is None and standing.own in standing.live
    unknown = unknown and WHOLE_ACCOUNT not in standing.offered
    verdict = None if ready_offer(standing, requirement) else decide(standing, requirement)
    if isinstance(verdict, NotAllowed):
        return {"status": "unavailable", "missing_scopes": scopes_in(verdict.items) if requirement else []}
    missing = without_stand_in(verdict.missing) if isinstance(verdict, Consent) else []
    if unknown:
        return {"status": "unknown", "missing_scopes": missing}
    if verdict is None or isinstance(verdict, Release):
        return {"status": "satisfied", "missing_scopes": []}
    fixable = isinstance(verdict, Consent) and verdict.need is not Need.OTHER_PERSONAL_TOKEN
    return {"status": "missing" if fixable else "unavailable", "missing_scopes": missing}
