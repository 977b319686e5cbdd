"""Reading an agent's standing: the user, their connections and their approval, in one query."""

from django.contrib.auth.models import User

from broker.models import Agent, Approval
from broker.policy.agent_access import Standing, Subject
from connections.models import OWN, Connection
from connections.storage.compiled_queries import Lookup, Rows
from connectors.models import Connector

_USER_AND_THEIRS = Lookup(
    Rows(User, by=["username"], only=["id", "is_active"]),
    Rows(Connection, by=["connector"]),
    Rows(Approval, by=["agent", "connector"]),
    link="user",
)


def load_standing(agent: Agent, connector: Connector, username: str) -> Standing:
    """Read afresh for every request, so that a revocation holds at once on every replica."""
    found = _USER_AND_THEIRS([username], [connector.pk], [agent.pk, connector.pk])
    if found is None or not found[0].is_active:
        return Standing(agent, connector, Subject(username))
    user, (rows, approvals) = found
    connections = {row.holder: row for row in rows}
    own, held, approval = connections.get(OWN), connections.get(agent.holder), next(iter(approvals), None)
    for row in filter(None, (own, held)):
        row.connector = connector
    stamp = own.account_stamp if own else None
    separate = connector.definition.narrowing == "separate_grant"
    return Standing(
        agent,
        connector,
        Subject(username, user.pk),
        approval if approval and approval.account_stamp == stamp else None,
        own,
        held if separate and held and held.account_stamp == stamp else None,
    )
