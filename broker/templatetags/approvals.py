"""The agents' part of My Connections. These are tags because that page's app cannot import this one."""

from typing import Any

from django import template
from django.contrib.auth.models import User

from broker.approving.ceiling import Stake, stakes
from broker.models import Approval
from broker.pages.overview import Accounts, Overview, overview_for
from connections.models import Connection
from connections.pages.cards import Card

register = template.Library()


@register.simple_tag
def overview(user: User, cards: list[Card]) -> Overview:
    return overview_for(user, cards)


@register.simple_tag
def approvals_of(user_id: Any, cards: list[Card]) -> list[dict[str, Any]]:
    """The agents alone, for a template of an operator's own."""
    return Accounts(User.objects.get(pk=user_id), cards).agent_rows()


@register.simple_tag
def stakes_in(own: Connection | None, rows: list[dict[str, Any]] | str = "") -> list[Stake]:
    """What agents could lose at a relink. `rows` are the connection's agents, where the page has them."""
    if own is None:
        return []
    if isinstance(rows, str):
        found = Approval.objects.filter(user_id=own.user_id, connector_id=own.connector_id)
        pairs = [(approval, approval.agent) for approval in found]
    else:
        pairs = [(row["approval"], row["agent"]) for row in rows]
    return stakes(own, [pair for pair in pairs if pair[0].account_stamp == own.account_stamp])
