"""Which of our connectors takes the connections of each of CAIPE's."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from pydantic import ValidationError

from caipe.importing.connector_table import table_for
from caipe.importing.documents import CaipeConnection, CaipeConnector
from caipe.importing.report import Unusable
from connectors.models import Connector
from connectors.sync import mirrored_fields
from connectors.text import plain, spoken


@dataclass(frozen=True)
class Match:
    ours: Connector
    theirs: CaipeConnector | None  # None for a pasted token, or if CAIPE's is gone.


def as_key(provider: str) -> str:
    """CAIPE's keys may be any text."""
    return re.sub(r"[^a-z0-9_-]+", "-", provider.lower()).strip("-_")[:44] or "imported"


class Connectors:
    def __init__(self, documents: list[dict[str, Any]]) -> None:
        self._theirs: dict[str, CaipeConnector] = {}
        for document in documents:
            with suppress(ValidationError):
                connector = CaipeConnector.model_validate(document)
                self._theirs[connector.id] = connector
        self._ours = {
            key: Connector(provider=key, **mirrored_fields(provider))
            for key, provider in settings.CONNECTORS.items()
        }
        self._keys = {each.id: self._key_for(each) for each in self._theirs.values()}
        self._in_use = set[str]()

    def provider_of(self, connection: CaipeConnection) -> str:
        """CAIPE's key, under which a person has one connection that counts."""
        theirs = self._theirs.get(connection.connector_id)
        return connection.provider or (theirs.provider if theirs else connection.named_provider)

    def match(self, connection: CaipeConnection) -> Match:
        provider = self.provider_of(connection)
        theirs = self._theirs.get(connection.connector_id) or self._named(provider)
        key = self._keys[theirs.id] if theirs else None
        if theirs is None or (connection.is_pasted and key is None):
            key = as_key(provider) if as_key(provider) in self._ours else None  # No client id is in question.
        if theirs:
            self._in_use.add(theirs.id)
        if key:
            return Match(self._ours[key], None if connection.is_pasted else theirs)
        if theirs:
            raise Unusable(
                f'no connector here has the client id of CAIPE\'s "{plain(provider, 60)}"; add its table'
            )
        raise Unusable(f'there is no connector "{as_key(provider)}", here or in CAIPE; add one of that name')

    def _named(self, provider: str) -> CaipeConnector | None:
        named = [each for each in self._theirs.values() if each.provider == provider]
        return max(named, key=lambda each: each.enabled, default=None)

    def _key_for(self, theirs: CaipeConnector) -> str | None:
        """A refresh token works only with the client that it was issued to."""
        same_client = [
            key for key, row in self._ours.items() if row.definition.client_id == theirs.client_id.strip()
        ]
        own_keys = _keys_for(theirs)
        others_keys = {key for other in self._theirs.values() for key in _keys_for(other)} - set(own_keys)
        able = [key for key in own_keys if key in same_client] + [
            key for key in same_client if key not in others_keys
        ]
        return able[0] if able else None

    def advice(self) -> Iterator[str]:
        """What the operator should change, for each connector that CAIPE has in use."""
        for theirs in self._theirs.values():
            if theirs.enabled or theirs.id in self._in_use:
                key = self._keys[theirs.id]
                yield from self._differences(theirs, self._ours[key]) if key else [self._how_to_add(theirs)]

    def _how_to_add(self, theirs: CaipeConnector) -> str:
        name, (key, other_key) = plain(theirs.provider, 60), _keys_for(theirs)
        problem = f'CAIPE\'s connector "{name}" is missing here.'
        if key in self._ours:
            problem = (
                f'CAIPE\'s connector "{name}" has another client id than "{key}" has here, and its tokens renew only '
                f'with that one. If nobody has connected "{key}" here yet, you can instead give it CAIPE\'s client.'
            )
            key = other_key
        note = (
            "" if theirs.enabled else "It is turned off in CAIPE. If you want its connections all the same:\n"
        )
        return f"{problem}\n{note}Add this to the file that CAIPE_CONNECTORS_FILE names:\n\n{table_for(key, theirs)}"

    @staticmethod
    def _differences(theirs: CaipeConnector, ours: Connector) -> Iterator[str]:
        if ours.pk != theirs.provider:
            yield (
                f'CAIPE\'s "{plain(theirs.provider, 60)}" is "{ours.pk}" here. A runtime finds its connections by id, '
                "or by the new name."
            )
        if absent := ours.definition.beyond(ours.scopes, theirs.scopes):
            yield (
                f'CAIPE allows {spoken(absent, most=50)}, which "{ours.pk}" does not. Tokens keep what they have, '
                "but a relink drops it unless you add it to the connector's scopes."
            )


def _keys_for(theirs: CaipeConnector) -> tuple[str, str]:
    """Its own key here, and the one that is suggested when that is taken."""
    return as_key(theirs.provider), f"{as_key(theirs.provider)}-caipe"
