"""What My Connections shows for each provider."""

from dataclasses import dataclass
from typing import Any

from connections.errors import Unreadable
from connections.linking.kept_ticks import Ticks
from connections.models import Connection, Status, own_connections
from connections.notices import scope_warnings
from connections.pages.logos import Logo, logo_for
from connections.pages.scope_picker import ScopeLine, picker, scope_line
from connections.storage import encryption
from connectors.models import Connector, all_connectors
from connectors.text import spoken


@dataclass(frozen=True)
class FailedForm:
    provider: str
    message: str
    ticked: list[str] | None = None  # None for the personal-token form.


@dataclass(frozen=True)
class Card:
    connector: Connector
    connection: Connection | None
    status: Status | None
    held: list[ScopeLine]
    options: list[ScopeLine]
    warnings: list[str]
    failed: FailedForm | None
    # Set if the boxes show what was last sent, and not what is stored.
    unsaved: Ticks | None = None

    @property
    def logo(self) -> Logo:
        return logo_for(self.connector.name, self.connector.definition.logo)

    @property
    def ticks_decide(self) -> bool:
        """Elsewhere there are no scopes, or asking for less does not give less."""
        return bool(self.options) and self.connector.definition.unstated_scopes == "asked"

    @property
    def may_change_things(self) -> bool:
        """Whether connecting, with the boxes as they stand, could allow more than reading."""
        may_write = self.connector.definition.may_write
        return not self.ticks_decide or any(
            may_write(option.name) for option in self.options if option.ticked
        )

    @property
    def needs_a_choice(self) -> bool:
        return bool(self.options) and not any(option.ticked for option in self.options)

    @property
    def has_read_only_choice(self) -> bool:
        return any(option.access == "read" for option in self.options)

    @property
    def has_new_scopes(self) -> bool:
        return any(option.new for option in self.options)


def cards_for(
    user_id: Any, failed: FailedForm | None = None, ticks: dict[str, Ticks] | None = None
) -> list[Card]:
    """`ticks` has, by connector, what was ticked in a form that led to no connection."""
    connectors = all_connectors()
    connections = {row.connector_id: row for row in own_connections(user_id, connectors)}
    return [
        _card(
            connector,
            connections.get(connector.pk),
            failed if failed and failed.provider == connector.pk else None,
            (ticks or {}).get(connector.pk),
        )
        for connector in connectors
        if connector.usable or connector.pk in connections
    ]


def _card(
    connector: Connector, connection: Connection | None, failed: FailedForm | None, ticks: Ticks | None
) -> Card:
    provider, allowed = connector.definition, connector.scopes
    stored = connection.requested_scopes if connection else None
    ticked = connector.default_scopes if stored is None else stored
    unsaved = ticks if ticks and (set(ticks["scopes"]) != set(ticked) or connection) else None
    if unsaved:
        ticked = unsaved["scopes"]
    if failed and failed.ticked is not None:
        ticked = failed.ticked
    seen = connection.offered_scopes if connection and stored is not None else None
    new = [] if seen is None else [scope for scope in allowed if scope not in seen]
    return Card(
        connector=connector,
        connection=connection,
        status=connection.state if connection else None,
        held=[scope_line(provider, scope) for scope in connection.reach or ()] if connection else [],
        options=picker(provider, allowed, ticked, new) if connector.usable else [],
        warnings=_warnings(connection) if connection and connector.usable else [],
        failed=failed,
        unsaved=unsaved,
    )


def _warnings(connection: Connection) -> list[str]:
    warnings = scope_warnings(connection)
    if dropped := [s for s in connection.requested_scopes or () if s not in connection.connector.scopes]:
        warnings.append(
            f"Your administrator no longer allows {spoken(dropped, 'or')}. A relink leaves that out."
        )
    if connection.failures and connection.state == Status.CONNECTED:
        warnings.append(
            f"{connection.connector.name} did not renew the token at the last try. "
            "The connection is kept, and you need not do anything."
        )
    will_end = connection.state == Status.CONNECTED and not connection.renewable and not connection.personal
    if will_end and connection.expires_at:
        warnings.append(
            f"{connection.connector.name} sent no refresh token, so this connection cannot renew itself. It ends at "
            f"{connection.expires_at:%H:%M UTC on %d %b %Y}. If a relink does not mend that, remove this app in "
            f"your {connection.connector.name} account first."
        )
    try:
        encryption.cipher_for(encryption.key_id_of(connection.sealed))
    except Unreadable:
        key_id = encryption.key_id_of(connection.sealed)
        warnings.append(
            f"This connection cannot be read, because the server lacks the encryption key {key_id}. "
            "Nothing is lost: tell your administrator, or relink."
        )
    return warnings
