"""All that the consent page says about one question."""

from typing import Any

from broker.approving import consent
from broker.approving.approval_lines import approval_lines
from broker.approving.approval_plan import Plan, agents_cut_off, plan_for
from broker.approving.ceiling import losses_by_choosing
from broker.approving.questions import Question
from broker.models import WHOLE_ACCOUNT
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery, Level, overlaps, terms_of
from broker.policy.release_rule import Consent
from broker.policy.requirements import describe, unmet
from connections.linking.kept_ticks import Ticks
from connections.models import OWN
from connections.pages.logos import logo_for
from connections.pages.scope_picker import picker, scope_line
from connectors.calls import identity
from connectors.text import spoken


def context_for(question: Question, ticks: Ticks | None) -> dict[str, Any]:
    """`ticks` are the person's own, if they have sent this form before."""
    standing, verdict = question.standing, question.verdict
    provider, missing = standing.provider, question.scopes
    plan = plan_for(standing, question.requirement, missing, question.level)
    # Items that are met only through a broader scope than the one that the agent named.
    widened = tuple(
        item
        for item in unmet(standing.approved, question.requirement)
        if set(item).isdisjoint(missing) and not provider.hierarchy.expand(missing).isdisjoint(item)
    )
    return {
        "agent": standing.agent,
        "connector": standing.connector,
        "logo": logo_for(standing.connector.name, provider.logo),
        "own": standing.own,
        "is_approved": not isinstance(verdict, Consent),
        "relink": _effects_of_relink(question),
        "plan": plan,
        "separate": plan.holder != OWN,
        "has": _already_approved(standing, missing),
        "delivery": standing.delivery.value,
        "never_sees_token": question.never_sees_token,
        "had_token": standing.approval and (standing.approval.scopes or standing.approval.token_withdrawn),
        "ends_read_only": _overlap(standing, missing, [Level.KEPT_READ_ONLY, Level.READ_ONLY]),
        "read_only_takes_back": _overlap(standing, missing, [Level.TOKEN, Level.GATEWAY]),
        "offers_read_only": question.offers_read_only,
        "read_only_ticked": ticks["read_only"]
        if ticks
        else _overlap(standing, missing, [Level.KEPT_READ_ONLY]),
        "gateway_would_do": standing.delivered_by(Delivery.GATEWAY).held_by_route_rules(missing),
        "options": picker(provider, missing, ticks["scopes"] if ticks else missing, hints=False),
        "full_reach": [scope_line(provider, s) for s in provider.beyond((), plan.full_reach or ())],
        "widened": describe(widened),
        "whole_account": missing == [WHOLE_ACCOUNT],
        "needs_no_scope": not question.link.requirement,
        "left_unticked": spoken(_left_unticked(standing, [*missing, *(plan.full_reach or ())])),
        "cut_off": spoken(agents_cut_off(standing, plan)),
        "obstacle": consent.obstacle(standing, verdict) if isinstance(verdict, Consent) else "",
    }


def _effects_of_relink(question: Question) -> dict[str, Any] | None:
    """What "Approve and reconnect with only this" would do besides; None if it is not on offer."""
    standing, choice = question.standing, question.relink_on_offer
    own, provider = standing.own, standing.provider
    if choice is None or own is None:
        return None
    losses, if_unticked = losses_by_choosing(own, choice.scopes), []
    for scope in question.scopes:
        without_it = losses_by_choosing(own, [each for each in choice.scopes if each != scope])
        others = (agent for agent in without_it if agent != standing.agent.agent_id)
        if_unticked += [(agent, scope) for agent in others if without_it[agent] != losses.get(agent)]
    dropped = provider.beyond(choice.scopes, own.reach or ())
    return {
        "dropped": [scope_line(provider, scope) for scope in dropped],
        "hides_account": own.account_name
        and provider.identity_scopes
        and not identity.can_ask(provider, choice.scopes),
        "losses": [(agent, [scope_line(provider, s) for s in lost]) for agent, lost in losses.items()],
        "if_unticked": if_unticked,
        "cut_off": spoken(agents_cut_off(standing, Plan(choice))),
    }


def _left_unticked(standing: Standing, scopes: list[str]) -> list[str]:
    own, provider = standing.own, standing.provider
    if own is None:
        return []
    unticked = provider.hierarchy.expand(own.unticked)
    return [
        scope
        for scope in provider.beyond(own.requested_scopes or own.asked, dict.fromkeys(scopes))
        if scope in unticked
    ]


def _overlap(standing: Standing, missing: list[str], levels: list[Level]) -> bool:
    held = terms_of(standing.approval, levels).with_broader
    return any(overlaps(standing.provider, scope, held) for scope in missing)


def _already_approved(standing: Standing, missing: list[str]) -> list[dict[str, Any]]:
    """Less what is asked for again in the same way, as it is when the connection needs a relink."""
    asked_again = "read_only" if standing.delivery is Delivery.READ_ONLY else "token"
    groups = []
    for line in approval_lines(standing.approval, standing.agent, standing.provider):
        hidden = missing if line.kind == asked_again else []
        if scopes := [s for s in line.scopes if s.name in standing.allowed and s.name not in hidden]:
            groups.append({"kind": line.kind, "scopes": scopes})
    return groups
