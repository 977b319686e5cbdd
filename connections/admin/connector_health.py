"""A connector's page, with the state of its connections. That app cannot import this one."""

from collections import Counter
from typing import Any

from django.contrib import admin
from django.db.models import Count, Q
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from connections.admin.connection_list import with_health
from connections.models import OWN, Connection
from connectors.admin import ConnectorAdmin
from connectors.models import Connector

admin.site.unregister(Connector)


@admin.register(Connector)
class ConnectorHealthAdmin(ConnectorAdmin):
    list_display = ("name", "provider", "enabled", "connection_count", "healthy", "failing", "need_a_relink")  # type: ignore[assignment]
    fields = (*list_display, "allowed_scopes", "redirect_uri")  # type: ignore[assignment]

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        listing = super().get_changelist_instance(request)
        _add_counts(list(listing.result_list))
        return listing

    def get_object(self, request: HttpRequest, object_id: str, from_field: str | None = None) -> Any:
        if connector := super().get_object(request, object_id, from_field):
            _add_counts([connector])
        return connector

    @admin.display(description="Connections")
    def connection_count(self, connector: Connector) -> int:
        return int(connector.__dict__["counts"]["all"])

    def healthy(self, connector: Connector) -> str:
        return _link(connector, "connected")

    @admin.display(description="Renewal failing")
    def failing(self, connector: Connector) -> str:
        return _link(connector, "failing")

    def need_a_relink(self, connector: Connector) -> str:
        return _link(connector, "needs_reauth")


def _add_counts(connectors: list[Connector]) -> None:
    """Three passes over the connections, however many connectors there are."""
    everything, failing, dead = map(_by_connector, (Q(), with_health("failing"), with_health("needs_reauth")))
    for connector in connectors:
        key = connector.pk
        healthy = everything[key] - failing[key] - dead[key] if connector.usable else 0
        connector.__dict__["counts"] = {
            "all": everything[key],
            "connected": healthy,
            "failing": failing[key],
            "needs_reauth": dead[key],
        }


def _by_connector(condition: Q) -> Counter[str]:
    counted = Connection.objects.filter(condition, holder=OWN).values("connector").annotate(count=Count("*"))
    return Counter({row["connector"]: row["count"] for row in counted})


def _link(connector: Connector, health: str) -> str:
    count, listing = connector.__dict__["counts"][health], reverse("admin:connections_connection_changelist")
    return (
        format_html(
            '<a href="{}?provider={}&amp;status={}">{}</a>', listing, connector.pk, health, f"{count:,}"
        )
        if count
        else "0"
    )
