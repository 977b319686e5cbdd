"""The release rule's verdicts in words, for agents and whoever runs them."""

from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import Consent, Need, NotAllowed, TooBroad
from broker.policy.requirements import Requirement, describe, scopes_in, unmet
from connectors.text import spoken


def not_allowed(standing: Standing, verdict: NotAllowed) -> str:
    agent, name = standing.agent.agent_id, standing.connector.name
    if not standing.connector.usable:
        return f"The {name} connector is turned off. An administrator can turn it on again."
    if not standing.agent.may_use(standing.connector.pk):
        return f"{agent} may not use {name}. An administrator can add it to the agent's providers."
    if not standing.can_deliver:
        return cannot_deliver(standing)
    if beyond := unmet(standing.allowed, verdict.items):
        return beyond_agent(agent, beyond)
    return (
        f"The {name} connector does not allow {describe(verdict.items)}. Its operator can add to its scopes."
    )


def cannot_deliver(standing: Standing) -> str:
    if standing.delivery is Delivery.TOKEN:
        return f'{standing.agent.agent_id} may only use the gateway. It must ask with "delivery": "gateway".'
    return f"The {standing.connector.name} connector has no gateway. Its operator can give it an api_url."


def beyond_agent(agent_id: str, items: Requirement) -> str:
    return f"{agent_id} may not ask for {describe(items)}. An administrator can add to its allowed_scopes."


def too_broad(standing: Standing, verdict: TooBroad, requirement: Requirement) -> str:
    agent, name = standing.agent.agent_id, standing.connector.name
    by_admin = "an administrator sets allow_broader_token for the agent and the user approves the full reach"
    if verdict.connection is None:
        return (
            f"The {name} connector offers {describe(requirement)} only inside a broader scope than {agent} is "
            f"allowed. Either its operator adds the narrower scope, or {by_admin}."
        )
    if verdict.connection.reach is None:
        return (
            f"What this {name} token can do cannot be known, so it is withheld from {agent}. "
            f"Either the user connects with a token that has scopes, or {by_admin}."
        )
    return (
        f"The {name} token can do more than {agent} was approved for, and could not be narrowed, so it is "
        f"withheld. Either the user relinks {name} with fewer scopes, or {by_admin}."
    ) + _way_out_by_gateway(standing, requirement)


def _way_out_by_gateway(standing: Standing, requirement: Requirement) -> str:
    if standing.delivery is not Delivery.TOKEN:
        return " Or the operator adds route rules for these scopes."
    if standing.delivered_by(Delivery.GATEWAY).held_by_route_rules(scopes_in(requirement)):
        return ' Neither is needed if the agent asks with "delivery": "gateway".'
    return ""


def consent_needed(standing: Standing, verdict: Consent) -> str:
    """For the agent. Before any approval it is the same for every user, known or not."""
    name, missing = standing.connector.name, spoken(verdict.missing)
    cause = {
        Need.SHORT_GRANT: f"{name} did not grant {missing} when it was last asked, so asking again may not help.",
        Need.OTHER_PERSONAL_TOKEN: f"The user's personal {name} token has ended, or lacks {missing}.",
        Need.FULL_REACH: f"The {name} token reaches further than the user has approved.",
    }.get(
        verdict.need if standing.approval else Need.APPROVAL,
        f"The user must give access to {missing} at {name}.",
    )
    return f"{cause} Send them to consent_url, then ask again."
