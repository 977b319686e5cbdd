"""What approving some scopes would take, and how far the agent's token would then reach."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from broker.models import WHOLE_ACCOUNT, Approval
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery, Level, Terms, fields_after_approving
from broker.policy.release_rule import Consent, Need, Release, TooBroad, decide
from broker.policy.requirements import Requirement, narrowest
from connections.linking.scope_choice import Choice
from connections.models import OWN, Connection


@dataclass(frozen=True)
class Plan:
    ask: Choice | None = None  # What the provider is asked for; None if it need not be visited.
    holder: str = OWN
    # Set if the token would reach beyond the approval: all that it could do.
    full_reach: list[str] | None = None
    # Set if the agent would need this token, whose reach cannot be known.
    unknown: Connection | None = None
    # Only another personal token would help.
    stuck: bool = False


def _after_approving(standing: Standing, scopes: list[str], level: Level) -> Standing:
    before, new = standing.approval or Approval(), Terms(tuple(scopes))
    approval = Approval(**fields_after_approving(before, standing.provider, level, new))
    return dataclasses.replace(standing, approval=approval)


def plan_for(
    standing: Standing, requirement: Requirement, scopes: list[str], level: Level = Level.TOKEN
) -> Plan:
    after = _after_approving(standing, scopes, level)
    # One token must serve all that is approved of the requirement, not only what is new.
    verdict = decide(after, tuple(item for item in requirement if not after.approved.isdisjoint(item)))
    if isinstance(verdict, Release):
        return Plan()
    if isinstance(verdict, Consent | TooBroad) and verdict.connection:
        reach = verdict.connection.reach
        return Plan(unknown=verdict.connection) if reach is None else Plan(full_reach=reach)
    if isinstance(verdict, Consent) and verdict.need is Need.OTHER_PERSONAL_TOKEN:
        return Plan(stuck=True)
    return _visit_provider(after, scopes)


def _visit_provider(standing: Standing, scopes: list[str]) -> Plan:
    """What is held plus what is missing, within the connector's bound."""
    provider, offered, own = standing.provider, standing.connector.scopes, standing.own

    def bounded(wanted: Iterable[str | None]) -> list[str]:
        chosen = set(wanted)
        return [scope for scope in offered if scope in chosen]

    new = [narrowest(provider.hierarchy, (scope,), offered) for scope in scopes]
    kept = (own.requested_scopes or own.asked) if own else provider.renewal_scopes
    ask, holder = bounded([*kept, *new]), OWN
    # Widening the user's own token would cut off the other agents that use it, so it is the last resort.
    relink_fits = own not in standing.live and not provider.beyond(standing.limit, ask)
    if WHOLE_ACCOUNT in scopes:
        return Plan(Choice(list(offered), remember=False))
    if own and provider.narrowing == "separate_grant" and own.reach is not None and not relink_fits:
        ask = bounded([*_still_approved(standing), *new, *provider.renewal_scopes])
        holder = standing.holder
    follows_default = (
        own is not None and own.requested_scopes is None and ask == standing.connector.default_scopes
    )
    can_be_held = provider.narrowing == "refresh" or standing.held_by_route_rules(scopes)
    reach = list(offered) if provider.unstated_scopes == "all" else ask
    too_broad = not can_be_held and provider.beyond(standing.limit, reach)
    return Plan(Choice(ask, remember=not follows_default), holder, full_reach=reach if too_broad else None)


def narrower_relink(standing: Standing, scopes: list[str], level: Level) -> Choice | None:
    """What to relink the person's own connection with, so that it fits this approval. None if no relink would do."""
    after = _after_approving(standing, scopes, level)
    provider, own = after.provider, after.own
    if own is None or provider.unstated_scopes != "asked":
        return None
    wanted = {*_still_approved(after), *provider.renewal_scopes}
    ask = [scope for scope in after.connector.scopes if scope in wanted]
    if not provider.beyond((), ask) or provider.beyond(ask, scopes):
        return None  # The connector offers these only inside a broader scope.
    came_through_our_flow = own.asked_scopes is not None and not own.personal
    was_asked_for_more = bool(provider.beyond(ask, own.asked))
    asking_for_less_may_work = (
        was_asked_for_more and own.reach is not None and provider.narrowing != "separate_grant"
    )
    return Choice(ask, remember=True) if asking_for_less_may_work or not came_through_our_flow else None


def _still_approved(standing: Standing) -> list[str]:
    """Of a scope that the agent or the connector has since lost, the parts that both still have."""
    hierarchy, offered = standing.provider.hierarchy, standing.connector.scopes
    scopes = [scope for scope in standing.terms.scopes if scope in standing.limit and scope in offered]
    for part in sorted(offered, key=hierarchy.breadth, reverse=True):
        scopes += hierarchy.lacking(scopes, [part]) if part in standing.approved else []
    return scopes


def agents_cut_off(standing: Standing, plan: Plan) -> list[str]:
    """The other agents that use the user's own token today, and could not once it is widened."""
    own = standing.own
    if not (own and plan.ask and plan.holder == OWN) or standing.provider.narrowing != "none":
        return []
    approvals = Approval.objects.filter(
        user_id=own.user_id, connector=own.connector, account_stamp=own.account_stamp
    )
    others = [
        dataclasses.replace(standing, agent=row.agent, approval=row, delivery=delivery)
        for row in approvals.exclude(agent=standing.agent)
        for delivery in Delivery
    ]
    return sorted(
        {
            other.agent.agent_id
            for other in others
            if other.can_deliver
            and not other.held_by_route_rules(other.terms.scopes)
            and other.within_limit(own.reach, own)
            and not other.within_limit(plan.ask.scopes, own)
        }
    )
