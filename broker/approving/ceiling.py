"""A person's choice of scopes is the most that their agents keep."""

from typing import Any, NamedTuple

from django.contrib.auth.models import User

from broker.approving.taking_back import store_lowered
from broker.models import Agent, Approval
from broker.policy.approved_terms import Level, fields_within, terms_of
from connections import audit
from connections.linking.disconnect import retire
from connections.models import OWN, Action, Connection
from connections.notices import Notice
from connections.token_care import revocations
from connectors.models import Connector
from connectors.text import spoken


def hold_agents_to(
    user: User, connector: Connector, chosen: list[str], kept: list[str], **kwargs: Any
) -> list[Notice]:
    """Take what was not chosen from each approval, and end the separate grants that have any of it."""
    notices, kept_by_holder = [], dict[str, list[str]]()
    for approval in Approval.objects.filter(user=user, connector=connector):
        approved = terms_of(approval, Level).with_broader
        its_kept = [scope for scope in kept if scope in approved]
        kept_by_holder |= dict.fromkeys(approval.agent.holders, its_kept)
        notices += _lower(approval, user, connector, _ceiling(connector, [*chosen, *its_kept], approved))
    for held in Connection.objects.filter(user=user, connector=connector).exclude(holder=OWN):
        held.connector = connector
        scopes = [*held.asked, *(held.reach or ())]
        ceiling = _ceiling(connector, [*chosen, *kept_by_holder.get(held.holder, ())], scopes)
        if connector.definition.beyond(ceiling, scopes):
            revocations.leave_to_upkeep(retire(held))
    return notices


def _ceiling(connector: Connector, chosen: list[str], held: list[str]) -> list[str]:
    """What was chosen, and whatever is held that the person had no box for."""
    provider = connector.definition
    left_out = set(provider.beyond(chosen, provider.hierarchy.expand(connector.scopes)))
    return [*chosen, *(scope for scope in held if left_out.isdisjoint(provider.hierarchy.expand([scope])))]


def losses_by_choosing(own: Connection, chosen: list[str]) -> dict[str, list[str]]:
    """What each agent would lose, by its id, if the connection were relinked with these scopes."""
    connector, losses = own.connector, {}
    approvals = Approval.objects.filter(
        user_id=own.user_id, connector=connector, account_stamp=own.account_stamp
    )
    for approval in approvals:
        approved = terms_of(approval, Level).with_broader
        if lost := connector.definition.beyond(_ceiling(connector, chosen, approved), approved):
            losses[approval.agent.agent_id] = lost
    return dict(sorted(losses.items()))


def _lower(approval: Approval, user: User, connector: Connector, ceiling: list[str]) -> list[Notice]:
    provider, terms = connector.definition, terms_of(approval, Level)
    lost = provider.beyond(ceiling, terms.with_broader)
    if not lost and not terms.unknown_grants:
        return []
    agent, taken = approval.agent.agent_id, provider.beyond(ceiling, provider.hierarchy.expand(lost))
    if not store_lowered(approval, provider, fields_within(approval, provider, ceiling), taken):
        changed = Approval.objects.filter(pk=approval.pk).first()
        return _lower(changed, user, connector, ceiling) if changed else []
    if not lost:
        return []
    audit.record(
        Action.APPROVAL_ENDED, user, connector.pk, lost, "You left this out of a relink.", agent=agent
    )
    text = f"{agent} may no longer use {spoken(lost)} at {connector.name}."
    if provider.beyond(ceiling, [*approval.scopes, *approval.broader_scopes]):
        text += (
            f" If it was given a token with that, it works until it expires or {connector.name} revokes it."
        )
    return [Notice("info", text)]


class Stake(NamedTuple):
    """A scope that agents have, as the relink form shows it."""

    scope: str
    agents: str
    boxes: list[str]  # Ticking any one of these keeps it.
    # The person approved it after leaving it out of their own choice, so it has a box of its own.
    approved_apart: bool

    @property
    def boxes_in_words(self) -> str:
        return spoken(self.boxes, "or")


def stakes(own: Connection, approvals: list[tuple[Approval, Agent]]) -> list[Stake]:
    provider, offered = own.connector.definition, own.connector.scopes
    holders: dict[str, list[str]] = {}
    for approval, agent in approvals:
        for scope in provider.beyond((), terms_of(approval, Level).with_broader):
            holders.setdefault(scope, []).append(agent.agent_id)
    chosen = provider.hierarchy.expand(own.requested_scopes or own.connector.default_scopes)
    can_be_apart = provider.narrowing == "separate_grant"
    return [
        Stake(scope, spoken(sorted(agents)), boxes, approved_apart=can_be_apart and scope not in chosen)
        for scope, agents in holders.items()
        if (boxes := [box for box in offered if provider.hierarchy.includes(box, scope)])
    ]
