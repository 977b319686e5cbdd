"""What this database already has of a batch's people, and whether CAIPE's connection may take its place."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from broker.models import Approval
from caipe.accounts.imported_users import existing_users
from caipe.importing.documents import CaipeConnection
from connections.models import OWN, Action, AuditEvent, Connection, ImportedConnection, Status

UNCHANGED = "already imported"
_NEWER_HERE = "the person has a newer connection here"
_GONE_HERE = "disconnected or removed here since"
_HAS_APPROVALS = "the person has approved agents for their connection here, which stays"


class AlreadyHere:
    def __init__(self, issuer: str, connections: Collection[CaipeConnection]) -> None:
        ids = [connection.id for connection in connections]
        self.users = existing_users(issuer, {connection.owner.id for connection in connections})
        self.digests = dict(ImportedConnection.objects.filter(pk__in=ids).values_list("pk", "digest"))
        self.taken_ids = set(Connection.objects.filter(pk__in=ids).values_list("pk", flat=True))
        users = list(self.users.values())
        rows = list(Connection.objects.filter(user_id__in=users, holder=OWN))
        self._rows: dict[tuple[Any, str], Connection] = {(row.user_id, row.connector_id): row for row in rows}
        self._rows_by_id = {row.pk: row for row in rows}
        self._approved = set(
            Approval.objects.filter(user_id__in=users).values_list("account_stamp", flat=True)
        )
        self._disconnected_at: dict[tuple[Any, str], datetime] = {}
        for event in AuditEvent.objects.filter(user_id__in=users, agent="", action=Action.DISCONNECT.value):
            if not event.facts:  # With facts, it was an import's doing and not the person's.
                slot = (event.user_id, event.provider)
                self._disconnected_at[slot] = max(event.at, self._disconnected_at.get(slot, event.at))

    def row_for(self, theirs: CaipeConnection, key: str) -> Connection | None:
        return self._rows.get((self.users.get(theirs.owner.id), key))

    def reason_to_keep(self, theirs: CaipeConnection, key: str, digest: str, written_at: datetime) -> str:
        """Why things stay as they are here; nothing if CAIPE's connection is to be copied."""
        row = self.row_for(theirs, key)
        if row is None:
            disconnected_at = self._disconnected_at.get(
                (self.users.get(theirs.owner.id), key), theirs.made_at
            )
            return _GONE_HERE if theirs.id in self.digests or disconnected_at > theirs.made_at else ""
        if self._is_copy_of(row, theirs):
            if self.digests.get(theirs.id) == digest:
                return UNCHANGED
            # CAIPE has renewed it since, which spent the refresh token that was copied.
            is_stale = row.updated_at < max(written_at, theirs.changed_at) or row.status != Status.CONNECTED
            if is_stale:
                return ""
            return _NEWER_HERE if theirs.id in self.digests else UNCHANGED
        if row.connected_at >= theirs.made_at or theirs.id in self.digests:
            return _NEWER_HERE
        return _HAS_APPROVALS if row.account_stamp in self._approved else ""

    def copy_to_remove(self, disabled: CaipeConnection) -> Connection | None:
        """An earlier import's copy, unless the person has since made it theirs by a relink or an approval."""
        row = self._rows_by_id.get(disabled.id)
        is_untouched = row and self._is_copy_of(row, disabled) and row.account_stamp not in self._approved
        return row if is_untouched else None

    @staticmethod
    def _is_copy_of(row: Connection, theirs: CaipeConnection) -> bool:
        """A copy starts with its id as its grant's. A relink here keeps the one and changes the other."""
        return row.pk == row.grant_id == theirs.id
