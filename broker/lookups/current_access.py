"""Reading an agent's standing: the user, their connections and their approval, in one query."""

from django.contrib.auth.models import User

from broker.models import Agent, Approval
from broker.policy.agent_access import Standing, Subject
from broker.policy.approved_terms import Delivery
from connections.models import OWN, Connection
from connections.storage.compiled_queries import Lookup, Rows
from connectors.models import Connector

_USER_AND_THEIRS = Lookup(
    Rows(User, by=["username"], only=["id", "is_active"]),
    Rows(Connection, by=["connector"]),
    Rows(Approval, by=["agent", "connector"]),
    link="user",
)


def load_standing(
    agent: Agent, connector: Connector, username: str, delivery: Delivery = Delivery.TOKEN
) -> Standing:
    """Read afresh for every request, so that a revocation holds at once on every replica."""
    found = _USER_AND_THEIRS([username], [connector.pk], [agent.pk, connector.pk])
    user, (rows, approvals) = found or (None, [[], []])
    return standing_from(agent, connector, username, user, rows, approvals, delivery)


def standing_from(
    agent: Agent,
    connector: Connector,
    username: str,
    user: User | None,
    rows: list[Connection],
    approvals: list[Approval],
    delivery: Delivery,
) -> Standing:
    if user is None or not user.is_active:
        return Standing(agent, connector, Subject(username), delivery=delivery)
    own = next((row for row in rows if row.holder == OWN), None)
    stamp = own.account_stamp if own else None
    for row in rows:
        row.connector = connector
    separate = connector.definition.narrowing == "separate_grant"
    held = {row.holder: row for row in rows if separate and row.account_stamp == stamp}
    return Standing(
        agent,
        connector,
        Subject(username, user.pk),
        approval=next((row for row in approvals if row.account_stamp == stamp), None),
        own=own,
        held=held.get(agent.holder),
        held_for_gateway=held.get(agent.gateway_holder),
        held_for_reading=held.get(agent.reading_holder),
        delivery=delivery,
    )
