"""Taking part of an approval away."""

import time
import uuid
from typing import Any

from django.contrib.auth.models import User

from broker.approving import approvals
from broker.models import Approval
from broker.policy.approved_terms import Level, fields_without, levels_down_to, terms_of
from connections import audit
from connections.linking.disconnect import retire
from connections.models import Action, Connection
from connections.notices import Notice
from connections.token_care import revocations
from connections.token_care.revocations import Outcome
from connectors.errors import NotFound
from connectors.provider import Provider
from connectors.text import plain, spoken


def store_lowered(approval: Approval, provider: Provider, fields: dict[str, Any], taken: list[str]) -> bool:
    """False if the approval has changed since it was read. One that is left with nothing is deleted."""
    if not _scopes_left(provider, fields):
        return bool(approval.unchanged().delete()[0])
    taken_at = (approval.taken_at or {}) | dict.fromkeys(taken, time.time())
    return approval.change(**fields, taken_at=taken_at or None)


def _scopes_left(provider: Provider, fields: dict[str, Any]) -> list[str]:
    return provider.beyond((), terms_of(Approval(**fields), Level).scopes)


def take_scope(user: User, approval_id: uuid.UUID, scope: str) -> Notice:
    """From one agent. The person's own connection and their other agents keep it."""
    while True:
        approval = approvals.owned_approval(user, approval_id)
        agent, provider = approval.agent.agent_id, approval.connector.definition
        if scope not in terms_of(approval, Level).scopes:
            raise NotFound(f'{agent} does not have "{plain(scope, 80)}". It may already be taken away.')
        fields = fields_without(approval, provider, scope)
        left = _scopes_left(provider, fields)
        if not left:
            return approvals.revoke(user, approval_id)
        as_trusted = terms_of(Approval(**fields), levels_down_to(approval, scope)).scopes
        taken = provider.hierarchy.lacking(as_trusted, sorted(provider.hierarchy.expand([scope])))
        # The grants go first, so that no crash leaves one with a scope that the page no longer shows.
        grants = [grant for grant in approvals.grants_held_for(approval) if taken and _has_any(grant, taken)]
        pending = [retire(grant) for grant in grants]
        if store_lowered(approval, provider, fields, taken):
            break
    audit.record(Action.APPROVAL_ENDED, user, provider.key, [scope], "You took this away.", agent=agent)
    outcomes = [revocations.revoke_now(each) for each in pending]
    if wholes := [other for other in left if provider.hierarchy.includes(other, scope)]:
        return Notice(
            "warning", f"{agent} still has {scope} as part of {spoken(wholes)}. Take that away too."
        )
    return Notice(
        "success", f"{agent} may no longer use {scope} at {provider.name}." + _tokens_out(approval, outcomes)
    )


def _has_any(grant: Connection, scopes: list[str]) -> bool:
    hierarchy = grant.connector.definition.hierarchy
    return grant.reach is None or not hierarchy.expand([*grant.asked, *grant.reach]).isdisjoint(scopes)


def _tokens_out(approval: Approval, outcomes: list[Outcome]) -> str:
    name = approval.connector.name
    if set(outcomes) == {Outcome.REVOKED}:
        return f" {name} has revoked the token made for it, so it needs a new one for the rest."
    if approval.scopes or approval.token_withdrawn:
        return f" If it was given a token with that, it works until it expires or {name} revokes it."
    return ""
