"""The admin site's pages for connections, connectors' health and the audit trail."""

from connections.admin.audit_trail import AuditEventAdmin
from connections.admin.connection_list import ConnectionAdmin
from connections.admin.connector_health import ConnectorHealthAdmin

__all__ = ["AuditEventAdmin", "ConnectionAdmin", "ConnectorHealthAdmin"]
