"""Which connector a scope belongs to, if any, and the key that signs: cached in each worker."""

import time
import uuid
from collections.abc import Iterable
from functools import cached_property, lru_cache

from broker.errors import AmbiguousScopes
from broker.issuing import signing
from broker.models import Agent
from connectors.errors import InvalidRequest
from connectors.models import Connector, all_connectors
from connectors.spelling import spelling_warnings
from connectors.text import plain, spoken

# Only matters if a process dies between changing something and changing the agents' stamps.
_LONGEST_LIFE = 60


class Catalog:
    def __init__(self) -> None:
        self.connectors = {connector.pk: connector for connector in all_connectors()}
        self._known = {key: frozenset(row.known_scopes) for key, row in self.connectors.items()}
        self._provider_scopes = frozenset[str]().union(*self._known.values())

    @cached_property
    def signer(self) -> signing.Signer:
        return signing.current_signer()

    def named(self, provider_name: str) -> Connector:
        if provider_name not in self.connectors:
            choices = spoken(key for key, row in self.connectors.items() if row.usable) or "none"
            raise InvalidRequest(
                f'provider_name "{plain(provider_name, 60)}" is no connector. There are: {choices}.'
            )
        return self.connectors[provider_name]

    def custom_among(self, scopes: Iterable[str]) -> list[str]:
        return [scope for scope in scopes if scope not in self._provider_scopes]

    def misspellings(self, agent: Agent, scopes: Iterable[str]) -> list[str]:
        """A warning for each scope that nobody knows, and that is close to one that the agent could mean."""
        unknown = [s for s in scopes if s not in self._provider_scopes and s not in agent.allowed_scopes]
        return spelling_warnings(
            unknown, self._provider_scopes.union(agent.allowed_scopes) if unknown else ()
        )

    def connector_for(self, agent: Agent, scopes: list[str], provider_name: str | None) -> Connector | None:
        """The one connector that these scopes are meant for; None if they are all custom."""
        if self._provider_scopes.isdisjoint(scopes):
            return None
        if provider_name is not None and self._known[self.named(provider_name).pk].issuperset(scopes):
            return self.connectors[provider_name]
        if custom := self.custom_among(scopes):
            raise InvalidRequest(
                f"Custom scopes ({spoken(custom)}) and provider scopes cannot share a session. "
                "Ask for each kind in a request of its own."
            )
        able = [self.connectors[key] for key, known in self._known.items() if known.issuperset(scopes)]
        if not able:
            raise InvalidRequest("These scopes belong to different providers. Ask for one session for each.")
        if provider_name is not None:
            raise InvalidRequest(
                f"These are scopes of {spoken(row.pk for row in able)}, not of {provider_name}."
            )
        meant = [row for row in able if row.usable and agent.may_use(row.pk)] or able[:1]
        if len(meant) > 1:
            raise AmbiguousScopes(
                f"These scopes could mean {spoken((row.pk for row in meant), 'or')}. Give provider_name."
            )
        return meant[0]


def catalog_for(agent: Agent) -> Catalog:
    return _cached(agent.cache_stamp, int(time.monotonic() // _LONGEST_LIFE))


@lru_cache(maxsize=8)
def _cached(stamp: uuid.UUID, period: int) -> Catalog:
    return Catalog()
