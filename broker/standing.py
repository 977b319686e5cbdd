"""Where an agent stands with one user at one provider: the facts that the release rule reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from django.contrib.auth.models import User

from broker.models import Agent, Approval
from connections.models import OWN, Connection, Status
from connectors.models import Connector
from connectors.provider import Provider


@dataclass(frozen=True)
class Subject:
    """The user that an agent names. An unknown or deactivated one has no key, and so has nothing."""

    username: str
    pk: Any = None


@dataclass(frozen=True)
class Standing:
    agent: Agent
    connector: Connector
    user: Subject
    approval: Approval | None = None
    own: Connection | None = None
    held: Connection | None = None  # A separate grant, for this agent alone.

    @property
    def provider(self) -> Provider:
        return self.connector.definition

    @cached_property
    def allowed(self) -> set[str]:
        return self.provider.hierarchy.expand(self.agent.allowed_scopes)

    @cached_property
    def permitted(self) -> set[str]:
        """What the agent may ask for: within both its own bound and the connector's."""
        if not (self.connector.usable and self.agent.may_use(self.connector.pk)):
            return set()
        return self.allowed & self.provider.hierarchy.expand(self.connector.scopes)

    @cached_property
    def approved(self) -> set[str]:
        """What the user approved and the agent is still allowed."""
        scopes = self.approval.scopes if self.approval else ()
        return self.allowed & self.provider.hierarchy.expand(scopes)

    @cached_property
    def limit(self) -> set[str]:
        """The furthest that a token for this agent may reach."""
        if not (self.approval and self.agent.allow_broader_token):
            return self.approved
        return self.approved | self.provider.hierarchy.expand(self.approval.broader_scopes)

    @cached_property
    def live(self) -> list[Connection]:
        """The connections that could give a token; the user's own comes first."""
        return [row for row in (self.own, self.held) if row and row.state == Status.CONNECTED]

    def within_limit(self, reach: list[str] | None, connection: Connection) -> bool:
        if reach is not None:
            return not self.provider.beyond(self.limit, reach)
        accepted = self.approval.unknown_grant if self.approval and self.agent.allow_broader_token else None
        return accepted == connection.grant_id

    def usable(self, reach: list[str] | None, connection: Connection) -> set[str]:
        """The scopes for which a token of this reach could be released."""
        scopes, provider = self.approved & self.permitted, self.provider
        if reach is None:
            return scopes
        # No reply lists a scope that was never sent, and not every one lists those that carry renewal.
        unlisted = provider.unsent_scopes + (provider.renewal_scopes if connection.renewable else ())
        return scopes & provider.hierarchy.expand([*reach, *unlisted])


def load_standing(agent: Agent, connector: Connector, username: str) -> Standing:
    """Read afresh for every request, so that a revocation holds at once on every replica."""
    user_id = next(
        iter(User.objects.filter(username=username, is_active=True).values_list("pk", flat=True)), None
    )
    if user_id is None:
        return Standing(agent, connector, Subject(username))
    rows = Connection.objects.filter(
        user_id=user_id, connector_id=connector.pk, holder__in=[OWN, agent.holder]
    )
    connections = {row.holder: row for row in rows}
    for row in connections.values():
        row.connector = connector
    own, held = connections.get(OWN), connections.get(agent.holder)
    approval = next(
        iter(Approval.objects.filter(user_id=user_id, agent=agent, connector_id=connector.pk)), None
    )
    stamp = own.account_stamp if own else None
    separate = connector.definition.narrowing == "separate_grant"
    return Standing(
        agent,
        connector,
        Subject(username, user_id),
        approval if approval and approval.account_stamp == stamp else None,
        own,
        held if separate and held and held.account_stamp == stamp else None,
    )
