from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from connectors.models import Connector


class ReadOnlyAdmin(admin.ModelAdmin):  # type: ignore[type-arg]
    """Shows rows that nobody, superusers included, may add, change or delete here."""

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


@admin.register(Connector)
class ConnectorAdmin(ReadOnlyAdmin):
    list_display = fields = (
        "name",
        "provider",
        "enabled",
        "allowed_scopes",
        "redirect_uri",
        "connection_count",
    )
    ordering = ("provider",)

    def allowed_scopes(self, connector: Connector) -> str:
        return ", ".join(connector.scopes)

    @admin.display(description="Redirect URI")
    def redirect_uri(self, connector: Connector) -> str:
        return connector.redirect_uri

    @admin.display(description="Connections")
    def connection_count(self, connector: Connector) -> int:
        return connector.connections.filter(holder="").count()
