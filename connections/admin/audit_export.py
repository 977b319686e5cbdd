"""The audit trail as CSV or JSON Lines, a batch at a time."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

from connections.models import AuditEvent

COLUMNS = ("id", "at", "action", "title", "username", "agent", "provider", "scopes", "detail", "times")
_STARTS_A_FORMULA = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
Batches = Iterable[list[AuditEvent]]


def _fields(event: AuditEvent) -> dict[str, Any]:
    """Never `facts`, which has what a session is checked against."""
    as_stored = {name: getattr(event, name) for name in COLUMNS}
    return as_stored | {"id": str(event.id), "at": event.at.isoformat(), "times": event.times or 1}


def as_json_lines(batches: Batches) -> Iterator[str]:
    for batch in batches:
        yield "".join(json.dumps(_fields(event)) + "\n" for event in batch)


def as_csv(batches: Batches) -> Iterator[str]:
    yield _csv_lines([COLUMNS])
    for batch in batches:
        yield _csv_lines((_fields(event) | {"scopes": " ".join(event.scopes)}).values() for event in batch)


def _csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    # All quoted, or a spreadsheet that splits at semicolons could find a formula in the middle of a cell.
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([_as_text(str(cell)) for cell in row] for row in rows)
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return (
        f"'{cell}" if cell.lstrip().startswith(_STARTS_A_FORMULA) or cell.startswith(("\t", "\r")) else cell
    )
