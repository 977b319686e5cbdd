from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, StreamingHttpResponse
from django.urls import path

from connections.admin import audit_export
from connections.admin.large_lists import LargeList
from connections.models import AuditEvent, first_id_at
from connections.storage.ordered_reads import first_in_order
from connectors.admin import ReadOnlyAdmin
from connectors.errors import InvalidRequest
from connectors.text import plain

_EXPORTS = {
    "csv": (audit_export.as_csv, "text/csv"),
    "jsonl": (audit_export.as_json_lines, "application/x-ndjson"),
}
_EXPORT_BATCH = 1000
_DAY = timedelta(days=1)
_EARLIEST, _LATEST = date(1971, 1, 1), date(4000, 1, 1)  # What an id can hold.


class DateFilter(admin.ListFilter):
    """Whole days in UTC, both ends included."""

    title = "date (UTC)"
    template = "admin/date_filter.html"

    def __init__(self, request: HttpRequest, params: dict[str, Any], model: Any, model_admin: Any) -> None:
        super().__init__(request, params, model, model_admin)
        self.days = {name: params.pop(name, [""])[-1] for name in ("from", "to")}

    def has_output(self) -> bool:
        return True

    def expected_parameters(self) -> list[str | None]:
        return list(self.days)

    def choices(self, changelist: Any) -> Iterator[Any]:
        others = {name: value for name, value in changelist.params.items() if name not in self.days}
        yield {"days": self.days, "others": others.items()}

    def queryset(self, request: HttpRequest, queryset: QuerySet[AuditEvent]) -> QuerySet[AuditEvent]:
        # Ids are in order of time, and have the index. The end of a session takes an id from its start.
        if start := self._midnight("from"):
            queryset = queryset.filter(id__gte=first_id_at(start - _DAY), at__gte=start)
        if last_day := self._midnight("to"):
            queryset = queryset.filter(id__lt=first_id_at(last_day + _DAY), at__lt=last_day + _DAY)
        return queryset

    def _midnight(self, name: str) -> datetime | None:
        if not self.days[name]:
            return None
        try:
            day = date.fromisoformat(self.days[name])
        except ValueError:
            raise InvalidRequest(
                f'"{plain(self.days[name], 40)}" is not a date. Write one as 2026-03-31.'
            ) from None
        return datetime.combine(min(max(day, _EARLIEST), _LATEST), time(), UTC)


@admin.register(AuditEvent)
class AuditEventAdmin(ReadOnlyAdmin, LargeList):
    change_list_template = "admin/audit_trail.html"
    list_display = fields = ("at", "what", "username", "agent", "provider", "scope_list", "details")
    list_filter = (DateFilter, "action")
    search_fields = ("username", "agent", "provider")
    search_help_text = "A whole username, agent id or provider key."
    ordering = ("-id",)

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[AuditEvent], search_term: str
    ) -> tuple[QuerySet[AuditEvent], bool]:
        return queryset, False  # `page` searches.

    def page(
        self, rows: QuerySet[AuditEvent], search: str, after: Any, size: int = 0
    ) -> tuple[list[AuditEvent], Any]:
        """Each column is searched by itself, along its own index: given all three, a database reads every row."""
        size, rows = size or self.list_per_page, rows.filter(id__lt=after) if after else rows
        searches = [rows.filter(**{name: plain(search)}) for name in self.search_fields] if search else [rows]
        by_id = {event.id: event for each in searches for event in first_in_order(each, "-id", size + 1)}
        newest = [by_id[key] for key in sorted(by_id, reverse=True)]
        return newest[:size], newest[size - 1].id if len(newest) > size else None

    def get_urls(self) -> list[Any]:
        export = self.admin_site.admin_view(self.export)
        return [
            *(path(f"export.{kind}", export, {"kind": kind}, f"audit_export_{kind}") for kind in _EXPORTS),
            *super().get_urls(),
        ]

    def export(self, request: HttpRequest, kind: str) -> StreamingHttpResponse:
        """All that the list would show with the same search and filters, newest first."""
        if not self.has_view_permission(request):
            raise PermissionDenied
        try:
            listing = self.get_changelist_instance(request)
        except IncorrectLookupParameters:
            raise InvalidRequest("That is not a filter of the audit trail. Export from its page.") from None
        write, content_type = _EXPORTS[kind]
        return StreamingHttpResponse(
            write(self._batches(listing.queryset, listing.query.strip())),
            content_type=f"{content_type}; charset=utf-8",
            headers={"Content-Disposition": f'attachment; filename="audit-trail.{kind}"'},
        )

    def _batches(self, rows: QuerySet[AuditEvent], search: str) -> Iterator[list[AuditEvent]]:
        """No cursor stays open between them, so each may be read on another thread."""
        after = None
        while True:
            batch, after = self.page(rows, search, after, _EXPORT_BATCH)
            yield batch
            if after is None:
                return

    @admin.display(description="Action")
    def what(self, event: AuditEvent) -> str:
        return event.title

    @admin.display(description="Scopes")
    def scope_list(self, event: AuditEvent) -> str:
        return ", ".join(event.scopes)

    @admin.display(description="Detail")
    def details(self, event: AuditEvent) -> str:
        return event.counted_detail
