"""The release rule's verdicts in words for the person whose account it is. No field or setting is named here."""

from broker.policy.agent_access import Standing
from broker.policy.release_rule import NotAllowed, TooBroad
from broker.policy.requirements import describe


def not_allowed(standing: Standing, verdict: NotAllowed) -> str:
    agent, name = standing.agent.agent_id, standing.connector.name
    if not standing.connector.usable:
        return f"Your administrator has turned {name} off. Only they can turn it on again."
    what = name
    if standing.agent.may_use(standing.connector.pk):
        what = f"{describe(verdict.items)} at {name}" if standing.can_deliver else f"{name} in this way"
    return f"Your administrator does not let {agent} use {what}. Only they can change that."


def too_broad(standing: Standing, verdict: TooBroad, can_relink: bool) -> str:
    agent, name = standing.agent.agent_id, standing.connector.name
    by_admin = "administrator to let this agent have broader tokens."
    if verdict.connection is None:
        return f"{name} offers this only as part of more than {agent} may have. Ask an {by_admin}"
    cause = f"Your {name} token can do more than you approved for {agent}, so it is withheld."
    if verdict.connection.reach is None:
        cause = f"We cannot tell what your {name} token can do, so it is withheld from {agent}."
    if can_relink:
        return f"{cause} Reconnect with only what it needs, or ask an {by_admin}"
    return f"{cause} Ask an {by_admin}"
