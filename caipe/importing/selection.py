"""Which of CAIPE's documents count: for each person and provider, the latest that is active."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from caipe.importing.connector_match import Connectors
from caipe.importing.documents import ACTIVE, CaipeConnection
from caipe.importing.report import Outcome
from connectors.text import plain

_NOT_ACTIVE = "disconnected, or replaced by a relink"


@dataclass
class Selection:
    wanted: list[CaipeConnection] = field(default_factory=list)
    disabled: list[CaipeConnection] = field(default_factory=list)


def select(documents: list[dict[str, Any]], connectors: Connectors, outcome: Outcome) -> Selection:
    """`documents` has all that their owners have."""
    selection, latest = Selection(), dict[tuple[str, str], CaipeConnection]()
    connections = [connection for document in documents if (connection := _read(document, outcome))]
    for connection in sorted(
        connections, key=lambda each: (each.changed_at, each.made_at, each.id), reverse=True
    ):
        slot = (connection.owner.id, connectors.provider_of(connection))
        if connection.status == "disabled":
            outcome.leave(connection.id, _NOT_ACTIVE)
            selection.disabled.append(connection)
        elif connection.owner.type != "user":
            outcome.leave(connection.id, "not a person's; service accounts stay with CAIPE")
        elif connection.status not in ACTIVE:
            outcome.fail(connection.id, "its status is not one that this version knows")
        elif latest.setdefault(slot, connection) is not connection:
            outcome.leave(connection.id, "superseded by the person's later connection to that provider")
    selection.wanted = list(latest.values())
    return selection


def _read(document: dict[str, Any], outcome: Outcome) -> CaipeConnection | None:
    try:
        return CaipeConnection.model_validate(document)
    except ValidationError as error:
        name, where = document.get("id") or document["_id"], plain(str(error.errors()[0]["loc"][0]), 40)
        if document.get("status") == "disabled":
            outcome.leave(name, _NOT_ACTIVE)
        else:
            outcome.fail(name, f"its document is damaged: {where} is missing or cannot be read")
        return None
