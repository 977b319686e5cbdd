import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from django.utils import timezone

from connections.admin.peoples_rows import PeoplesRows, ProviderFilter
from connections.linking import disconnect
from connections.linking.offboarding import Ended, ending
from connections.models import OWN, Connection, Status
from connectors.models import all_connectors

HEALTH = {
    "connected": "Healthy",
    "failing": "Renewal failing",
    "needs_reauth": "Needs a relink",
    "disabled": "Turned off",
}


def health_of(connection: Connection) -> str:
    return (
        "failing" if connection.state == Status.CONNECTED and connection.failures else connection.state.value
    )


def with_health(health: str) -> Q:
    """`health_of`, as a query."""
    turned_off = [connector.pk for connector in all_connectors() if not connector.usable]
    if health == "disabled":
        return Q(connector_id__in=turned_off)
    now, is_on = timezone.now(), ~Q(connector_id__in=turned_off) if turned_off else Q()
    if health == "needs_reauth":
        has_run_out = Q(renewable=False, expires_at__isnull=False, expires_at__lte=now)
        return is_on & (Q(status=Status.NEEDS_REAUTH.value) | has_run_out)
    has_time = Q(renewable=True) | Q(expires_at__isnull=True) | Q(expires_at__gt=now)
    renewal = Q(failures__gt=0) if health == "failing" else Q(failures=0)
    return is_on & Q(status=Status.CONNECTED.value) & renewal & has_time


class HealthFilter(admin.SimpleListFilter):
    title = parameter_name = "status"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return list(HEALTH.items())

    def queryset(self, request: HttpRequest, queryset: QuerySet[Connection]) -> QuerySet[Connection]:
        return queryset.filter(with_health(str(self.value()))) if self.value() in HEALTH else queryset


@admin.register(Connection)
class ConnectionAdmin(PeoplesRows):
    """People's own connections. A grant that is held for an agent is listed with its approval."""

    list_display = ("person", "provider", "account_name", "health", "scopes", "connected_at")
    fields = (*list_display, "chosen_scopes", "renewable", "personal", "expires_at", "updated_at", "id")
    list_filter = (HealthFilter, ProviderFilter)
    search_help_text = (
        "Part of a username, or a whole email address, account name, provider or connection id."
    )
    what_revoking_does = (
        "Each is disconnected, its approvals end, and its provider is asked to revoke its tokens."
    )

    def get_queryset(self, request: HttpRequest) -> QuerySet[Connection]:
        return Connection.objects.filter(holder=OWN)

    def matching(self, term: str) -> Iterator[Q]:
        yield from super().matching(term)
        if owners := list(Connection.objects.filter(account_name=term).values_list("user", flat=True)[:500]):
            yield Q(user__in=owners, account_name=term)
        with suppress(ValueError):
            yield Q(pk=uuid.UUID(term))

    @admin.display(description="Status")
    def health(self, connection: Connection) -> str:
        return HEALTH[health_of(connection)]

    def scopes(self, connection: Connection) -> str:
        return "Unknown" if connection.reach is None else ", ".join(connection.reach)

    def chosen_scopes(self, connection: Connection) -> str:
        return ", ".join(connection.requested_scopes or ()) or "The connector's default"

    def describe(self, row: Connection) -> str:
        return f"{row.user.username}'s connection to {row.connector.name}"

    def revoke_row(self, row: Connection, by: str) -> list[Ended]:
        outcome = disconnect.disconnect(row.user, row, detail=f"{by} did this.")
        return [ending(row.connector, OWN, outcome, row.personal)]
