"""Getting a user's provider token for an agent, or the refusal that says why not."""

from dataclasses import dataclass

from broker.approving import consent_links
from broker.errors import GatewayOnly, InsufficientScope, ScopeNotAllowed, TokenTooBroad
from broker.lookups.current_access import load_standing
from broker.lookups.usernames import why_nobody
from broker.models import Agent
from broker.policy import explanations
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import (
    Consent,
    NotAllowed,
    Release,
    TooBroad,
    as_the_user_limited_it,
    decide,
    releasable,
)
from broker.policy.requirements import Requirement, scopes_in
from connections import audit
from connections.errors import ConnectionGone, NeedsRelink, ProviderUnavailable
from connections.models import ASKED, Action
from connections.storage.token_set import Token
from connections.token_care.access import valid_token
from connections.token_care.health_check import report_rejection
from connectors.errors import InvalidRequest, Refusal
from connectors.models import Connector

_MOST_TRIES = 4


@dataclass(frozen=True)
class Released:
    token: Token
    scopes: list[str]
    standing: Standing


def release(
    agent: Agent,
    connector: Connector,
    username: str,
    requirement: Requirement,
    rejected_serial: str = "",
    delivery: Delivery = Delivery.TOKEN,
    named_as: str = "",
) -> Released:
    access = None
    for _ in range(_MOST_TRIES):
        standing = as_the_user_limited_it(load_standing(agent, connector, username, delivery), requirement)
        verdict = decide(standing, requirement)
        if not isinstance(verdict, Release):
            raise _refuse(standing, verdict, requirement, named_as)
        row = verdict.connection
        if access is None or (access.connection.pk, access.connection.version) != (row.pk, row.version):
            try:
                replace = report_rejection(row, verdict.narrow_to, rejected_serial) if rejected_serial else ""
                access = valid_token(row, narrow_to=verdict.narrow_to, replace=replace)
            except (ConnectionGone, NeedsRelink):
                continue
            finally:
                rejected_serial = ""
            if access.connection is not row:
                # That took a wait, in which the approval, the account or the scopes may have changed.
                continue
        if releasable(standing, row, access.token.scopes, verdict.scopes) and access.token.value:
            return Released(access.token, verdict.scopes if requirement else [], standing)
        access = None
    raise ProviderUnavailable(connector.name, retry_after=1)


def _refuse(
    standing: Standing, verdict: Consent | TooBroad | NotAllowed, requirement: Requirement, named_as: str
) -> Refusal:
    refusal: Refusal
    scopes, requirement = scopes_in(requirement), requirement or standing.any_access
    if not standing.can_deliver and standing.connector.usable:
        kind = GatewayOnly if standing.delivery is Delivery.TOKEN else InvalidRequest
        refusal = kind(explanations.cannot_deliver(standing))
    elif isinstance(verdict, NotAllowed):
        refusal = ScopeNotAllowed(explanations.not_allowed(standing, verdict))
    elif isinstance(verdict, TooBroad):
        refusal = TokenTooBroad(explanations.too_broad(standing, verdict, requirement))
    else:
        link = consent_links.link_for(standing, requirement if scopes else (), named_as)
        refusal = InsufficientScope(
            explanations.consent_needed(standing, verdict),
            approved=[scope for scope in standing.terms.scopes if scope in standing.permitted],
            missing=verdict.missing,
            consent_url=link.url,
            declined=link.follows_decline,
        )
    detail = ASKED if isinstance(verdict, Consent) else refusal.message
    event = audit.new_event(
        Action.REFUSAL, standing.user, standing.connector.pk, scopes, detail, agent=standing.agent.agent_id
    )
    # Asked of known users too, so that the time taken does not tell the agent who exists.
    audit.record_refusal(
        event, explain=lambda: "" if standing.approval else why_nobody(standing.user.username)
    )
    return refusal
