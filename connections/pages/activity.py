"""A person's events as Activity shows them: repeats in one row, and in words that are meant for them."""

import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from connections import audit
from connections.models import ASKED, DECLINED, Action, AuditEvent
from connections.pages.scope_picker import ScopeLine, scope_line
from connections.storage.ordered_reads import first_in_order
from connectors.models import Connector

_MOST_READ = 1000
_MOST_AGENTS = 50
# What agents do over and over. Any other event changes something, so repeats are not joined across it.
_ROUTINE = {Action.RELEASE, Action.SESSION_CLOSED, Action.GATEWAY_READ, Action.GATEWAY_WRITE, Action.REFUSAL}
_TONES = {
    "Asked for approval": "info",
    "Declined": "plain",
    Action.REFUSAL.label: "error",
    Action.REFRESH_FAILURE.label: "warning",
    Action.REVOCATION_FAILURE.label: "warning",
    Action.CONNECT.label: "success",
    Action.RELINK.label: "success",
    Action.APPROVAL.label: "success",
}
_FIELD_NAME = re.compile(
    r'allow_broader_token|allowed_scopes|api_url|gateway_only|user_token|"delivery"|CAIPE_[A-Z]|agent\'s providers'
)
_GATEWAY_CALL = re.compile(r"\S+ /")


@dataclass
class Row:
    """The newest of some events that are alike."""

    event: AuditEvent
    connector: Connector | None
    since: datetime
    times: int = 0

    @property
    def tone(self) -> str:
        return _TONES.get(self.event.title, "plain")

    @property
    def scopes(self) -> list[ScopeLine]:
        if self.connector is None:
            return [ScopeLine(scope, "", "") for scope in self.event.scopes]
        return [scope_line(self.connector.definition, scope) for scope in self.event.scopes]

    @property
    def detail(self) -> str:
        """The trail also tells administrators which setting to change. Those sentences are left out."""
        detail = self.event.detail
        if detail in (ASKED, DECLINED):
            return ""
        if _GATEWAY_CALL.match(detail):
            return detail
        return " ".join(each for each in re.split(r"(?<=\.) ", detail) if not _FIELD_NAME.search(each))


def page_of_rows(
    user_id: Any, connectors: list[Connector], before: uuid.UUID | None, **matching: str
) -> tuple[list[Row], uuid.UUID | None]:
    """Newest first, and where the next page starts."""
    by_key = {connector.pk: connector for connector in connectors}
    rows, open_rows = list[Row](), dict[tuple[Any, ...], Row]()
    for number, event in enumerate(_events(user_id, before, matching)):
        likeness = (event.title, event.agent, event.provider, event.detail, *event.scopes)
        if event.action not in _ROUTINE or event.title == "Declined":
            open_rows.clear()
        if number == _MOST_READ or (len(rows) == audit.PAGE_SIZE and likeness not in open_rows):
            return rows, before
        if likeness not in open_rows:
            open_rows[likeness] = Row(event, by_key.get(event.provider), event.at)
            rows.append(open_rows[likeness])
        open_rows[likeness].since = event.at
        open_rows[likeness].times += event.times or 1
        before = event.id
    return rows, None


def _events(user_id: Any, before: uuid.UUID | None, matching: dict[str, str]) -> Iterator[AuditEvent]:
    """A page's worth is enough unless there are repeats, so more is read only when it is wanted."""
    for size in (audit.PAGE_SIZE + 1, _MOST_READ):
        events, before = audit.page_of_events(user_id, before, size, **matching)
        yield from events
        if before is None:
            return


def agents_in_trail(user_id: Any) -> list[str]:
    """By stepping along the index from name to name, which is quick however many events each has."""
    names = [""]
    while len(names) <= _MOST_AGENTS:
        later = AuditEvent.objects.filter(user_id=user_id, agent__gt=names[-1])
        # By agent alone, PostgreSQL may take the index that has everyone's events.
        following = first_in_order(later, "agent provider action", 1)
        if not following:
            break
        names.append(following[0].agent)
    return names[1:]
