"""Writing a batch. A kill between any two writes leaves what a second run completes. No token is ever revoked."""

from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User

from caipe.accounts.imported_users import Labels, add_users
from caipe.importing.documents import CaipeConnection
from connections import audit
from connections.models import Action, AuditEvent, Connection, ImportedConnection
from connections.signals import account_ended
from connections.storage.compiled_inserts import Insert
from connections.storage.token_set import TokenSet
from connectors.errors import Conflict
from connectors.sync import add_missing

_insert_connections, _insert_records = Insert(Connection), Insert(ImportedConnection)
# What a renewal in CAIPE changes. The scopes stay, since a refresh here may have told us more than CAIPE knows.
_RENEWED_COLUMNS = (
    *("sealed", "status", "issued_at", "expires_at", "updated_at"),
    *("renewable", "renew_at", "lease_until", "retry_at", "failures"),
)


class ChangedMeanwhile(Conflict):
    def __init__(self) -> None:
        super().__init__("Connections here keep changing during the import. Nothing is lost; run it again.")


@dataclass
class Copy:
    theirs: CaipeConnection
    row: Connection
    tokens: TokenSet
    digest: str
    replaces: Connection | None

    @property
    def is_renewal(self) -> bool:
        return self.replaces is not None and self.replaces.pk == self.row.pk


def save(copies: list[Copy], issuer: str, known_users: dict[str, Any]) -> None:
    for key in {copy.row.connector_id for copy in copies}:
        add_missing(key)
    owners = [copy.theirs.owner for copy in copies if copy.theirs.owner.id not in known_users]
    labels = {owner.id: Labels(owner.email, owner.name or owner.display_name) for owner in owners}
    keys = known_users | add_users(issuer, labels)
    for copy in copies:
        copy.row.user_id = keys[copy.theirs.owner.id]
        copy.row.sealed = copy.tokens.seal(copy.row.seal_context)
        if copy.replaces and copy.is_renewal:
            _renew(copy.replaces, copy)
        elif copy.replaces:
            remove(copy.replaces, "A later connection made in CAIPE took its place.")
    new = [copy for copy in copies if not copy.is_renewal]
    _insert_connections.many([copy.row for copy in new])
    users = User.objects.in_bulk({copy.row.user_id for copy in new})
    audit.save_all([_arrival(copy.row, users[copy.row.user_id]) for copy in new])
    record({copy.row.pk: copy.digest for copy in new})


def record(digests: dict[Any, str]) -> None:
    _insert_records.many([ImportedConnection(id=key, digest=digest) for key, digest in digests.items()])


def _arrival(row: Connection, user: User) -> AuditEvent:
    return audit.new_event(Action.CONNECT, user, row.connector_id, row.reach, "Moved here from CAIPE.")


def _renew(old: Connection, copy: Copy) -> None:
    columns = {name: getattr(copy.row, name) for name in _RENEWED_COLUMNS}
    if not old.unchanged().update(**columns, version=old.version + 1):
        raise ChangedMeanwhile
    ImportedConnection.objects.update_or_create(pk=old.pk, defaults={"digest": copy.digest})


def remove(row: Connection, why: str) -> None:
    if not row.unchanged().delete()[0]:
        raise ChangedMeanwhile
    audit.record(Action.DISCONNECT, row.user, row.connector_id, row.reach, why, facts={"by": "import"})
    account_ended.send(None, connection=row, reason=why)
