"""Admin lists that cost the same at any size: nothing is counted, and each page starts from a key."""

from typing import Any

from django.contrib import admin, messages
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.options import IncorrectLookupParameters
from django.contrib.admin.views.main import ChangeList
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import HttpRequest

from connections.storage.ordered_reads import first_in_order

_AFTER = "after"


class KeyedChangeList(ChangeList):
    model_admin: "LargeList"

    def get_filters_params(self, params: Any = None) -> Any:
        return {name: value for name, value in super().get_filters_params(params).items() if name != _AFTER}

    def get_results(self, request: HttpRequest) -> None:
        # Taken out, so that a new search or filter starts at the top.
        after = self.params.pop(_AFTER, None)
        self.filter_params.pop(_AFTER, None)
        try:
            rows, last_key = self.model_admin.page(self.queryset, self.query.strip(), after)
        except (ValidationError, ValueError, OverflowError) as error:
            raise IncorrectLookupParameters from error
        self.model_admin.load_related(rows)
        self.result_list, self.result_count, self.full_result_count = rows, len(rows), None
        self.show_full_result_count = self.can_show_all = self.multi_page = False
        self.show_admin_actions = bool(rows)
        self.first_url = self.get_query_string() if after else ""
        self.next_url = "" if last_key is None else self.get_query_string({_AFTER: last_key})


class LargeList(admin.ModelAdmin):  # type: ignore[type-arg]
    """In the order of one indexed column, the first of `ordering`."""

    change_list_template = "admin/large_list.html"
    list_per_page = 50
    show_facets = admin.ShowFacets.NEVER
    show_full_result_count = False
    sortable_by = ()

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return KeyedChangeList

    def response_action(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        try:
            for key in request.POST.getlist(ACTION_CHECKBOX_NAME):
                self.opts.pk.to_python(key)
        except ValidationError:
            self.message_user(request, "That is no row of this list. Nothing was changed.", messages.ERROR)
            return None
        return super().response_action(request, *args, **kwargs)

    def page(self, rows: QuerySet[Any], search: str, after: Any) -> tuple[list[Any], Any]:
        """Some rows, and the key of the last if more follow. Rows that share a key stay on one page."""
        order, size = str((self.ordering or ())[0]), self.list_per_page
        column = order.removeprefix("-")
        if after:
            rows = rows.filter(**{f"{column}__{'gt' if column == order else 'lt'}": after})
        found = first_in_order(rows, order, size + 1)
        if len(found) <= size:
            return found, None
        keys = [row.serializable_value(column) for row in found]
        last_key = keys[size - 1]
        if keys[size] != last_key:
            return found[:size], last_key
        return found[: keys.index(last_key)] + list(rows.filter(**{column: last_key})), last_key

    def load_related(self, rows: list[Any]) -> None:
        """One query for each relation: MongoDB's backend would join before it takes a page."""
        for field in self.model._meta.concrete_fields:
            if field.related_model and field.db_constraint:
                related = field.related_model._default_manager.in_bulk(
                    {getattr(row, field.attname) for row in rows}
                )
                for row in rows:
                    if other := related.get(getattr(row, field.attname)):
                        setattr(row, field.name, other)
