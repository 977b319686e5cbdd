"""Where an agent stands with one user at one provider: the facts that the release rule reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from broker.models import Agent, Approval
from connections.models import Connection, Status
from connectors.models import Connector
from connectors.provider import Provider


@dataclass(frozen=True)
class Subject:
    """The user that an agent names. An unknown or deactivated one has no key, and so has nothing."""

    username: str
    pk: Any = None


class Offer(NamedTuple):
    """What one live connection's token could do for the agent."""

    connection: Connection
    usable: set[str]
    within_limit: bool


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

    @cached_property
    def offers(self) -> list[Offer]:
        return [
            Offer(row, self.usable(row.reach, row), self.within_limit(row.reach, row)) for row in self.live
        ]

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
