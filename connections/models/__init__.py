from connections.models.audit_event import (
    ASKED,
    DECLINED,
    DENIED_AT,
    Action,
    AuditEvent,
    RecentRefusal,
    first_id_at,
    id_at,
    time_ordered_id,
)
from connections.models.connection import (
    OWN,
    Connection,
    PendingRevocation,
    Sealed,
    Status,
    find_connection,
    own_connections,
    token_context,
)
from connections.models.imported_connection import ImportedConnection
from connections.models.lease import Lease
from connections.models.sso_identity import Identity

__all__ = [
    "ASKED",
    "DECLINED",
    "DENIED_AT",
    "OWN",
    "Action",
    "AuditEvent",
    "Connection",
    "Identity",
    "ImportedConnection",
    "Lease",
    "PendingRevocation",
    "RecentRefusal",
    "Sealed",
    "Status",
    "find_connection",
    "first_id_at",
    "id_at",
    "own_connections",
    "time_ordered_id",
    "token_context",
]
