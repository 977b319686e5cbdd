"""My Connections in three parts: what needs attention, what is connected, and the rest."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.utils import timezone

from broker.approving.approval_lines import approval_lines
from broker.approving.blockages import blockage_of, last_session
from broker.approving.questions import Question
from broker.lookups.current_access import standing_from
from broker.lookups.usernames import names_of
from broker.models import WHOLE_ACCOUNT, Agent, Approval, ConsentRequest
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import Consent
from connections.errors import Unreadable
from connections.models import OWN, Connection, Status
from connections.pages.cards import Card
from connections.pages.scope_picker import ScopeLine, scope_line
from connections.storage.ordered_reads import first_in_order

_MOST_REQUESTS = 20
AgentRow = dict[str, Any]


class Request(NamedTuple):
    link: ConsentRequest
    agent: Agent
    card: Card
    scopes: list[ScopeLine]


class Overview(NamedTuple):
    requests: list[Request]
    troubled: list[tuple[Card, list[AgentRow]]]
    connected: list[tuple[Card, list[AgentRow]]]
    available: list[Card]


class Accounts:
    """One person's approvals and grants, read once for the whole page."""

    def __init__(self, user: User, cards: list[Card], asking: Iterable[Any] = ()) -> None:
        self._user = user
        self.cards = {card.connector.pk: card for card in cards}
        stamps = {card.connection.account_stamp for card in cards if card.connection}
        self._approvals = [row for row in Approval.objects.filter(user=user) if row.account_stamp in stamps]
        self.agents = Agent.objects.in_bulk({*asking, *(row.agent_id for row in self._approvals)})
        self._connections = [card.connection for card in cards if card.connection]
        may_hold_grants = any(
            row.connector.definition.narrowing == "separate_grant" for row in self._connections
        )
        if self._approvals and may_hold_grants:
            self._connections += Connection.objects.filter(user=user).exclude(holder=OWN)

    def standing(self, agent: Agent, key: str) -> Standing:
        rows = [row for row in self._connections if row.connector_id == key]
        approvals = [row for row in self._approvals if (row.agent_id, row.connector_id) == (agent.pk, key)]
        user, connector = self._user, self.cards[key].connector
        return standing_from(agent, connector, user.username, user, rows, approvals, Delivery.TOKEN)

    def agent_rows(self) -> list[AgentRow]:
        rows = [
            self._row(each, self.agents[each.agent_id])
            for each in self._approvals
            if each.agent_id in self.agents
        ]
        return sorted(rows, key=lambda row: (str(row["agent"]), str(row["connector"])))

    def _row(self, approval: Approval, agent: Agent) -> AgentRow:
        standing, last = self.standing(agent, approval.connector_id), last_session(approval, agent.agent_id)
        lines = approval_lines(approval, agent, standing.provider)
        return {
            "id": approval.pk,
            "approval": approval,
            "agent": agent,
            "connector": standing.connector,
            "lines": lines,
            "has_several_scopes": sum(len(line.scopes) for line in lines) > 1,
            "token_withdrawn": approval.token_withdrawn,
            "last_used": last and last.at,
            "blockage": blockage_of(standing, last),
        }


def overview_for(user: User, cards: list[Card]) -> Overview:
    unanswered = ConsentRequest.objects.filter(
        username__in=names_of(user), expires_at__gt=timezone.now(), answer=ConsentRequest.UNANSWERED
    )
    links = first_in_order(unanswered, "-expires_at", _MOST_REQUESTS)
    accounts = Accounts(user, cards, asking=(link.agent_id for link in links))
    requests = [request for link in links if (request := _still_open(link, accounts))]
    overview, rows = Overview(requests, [], [], []), accounts.agent_rows()
    for card in cards:
        its_rows = [row for row in rows if row["connector"] is card.connector]
        if card.connection is None:
            overview.available.append(card)
        elif _needs_attention(card, its_rows):
            overview.troubled.append((card, its_rows))
        else:
            overview.connected.append((card, its_rows))
    return overview


def _needs_attention(card: Card, rows: list[AgentRow]) -> bool:
    if card.status == Status.CONNECTED:
        return any(row["blockage"] and row["blockage"].is_total for row in rows)
    return card.status == Status.NEEDS_REAUTH


def _still_open(link: ConsentRequest, accounts: Accounts) -> Request | None:
    """The answer to another link may have settled this one."""
    agent, card = accounts.agents.get(link.agent_id), accounts.cards.get(link.connector_id)
    if agent is None or card is None:
        return None
    try:
        question = Question.of(link, accounts.standing(agent, link.connector_id))
    except Unreadable:
        return None
    if not isinstance(question.verdict, Consent):
        return None
    provider = card.connector.definition
    return Request(
        link, agent, card, [scope_line(provider, s) for s in question.scopes if s != WHOLE_ACCOUNT]
    )
