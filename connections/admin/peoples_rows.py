"""What the lists of connections and approvals share: finding people, and revoking after a confirmation."""

from collections.abc import Iterator
from typing import Any

from django.contrib import admin, messages
from django.contrib.auth import get_permission_codename
from django.contrib.auth.models import User
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse

from connections.admin.large_lists import LargeList
from connections.linking.offboarding import Ended
from connections.token_care.revocations import Outcome
from connections.web import current_user
from connectors.admin import ReadOnlyAdmin
from connectors.models import all_connectors
from connectors.text import plain

_MOST_PEOPLE = 500
_MOST_AT_ONCE = 200


class ProviderFilter(admin.SimpleListFilter):
    title = parameter_name = "provider"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [(connector.pk, connector.name) for connector in all_connectors()]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        return queryset.filter(connector_id=self.value()) if self.value() else queryset


def ask_to_confirm(
    model_admin: Any, request: HttpRequest, rows: QuerySet[Any], title: str, text: str, button: str
) -> HttpResponse | None:
    """The page that must come before an action that cannot be undone; None once it has been confirmed."""
    chosen = list(rows[: _MOST_AT_ONCE + 1])
    if len(chosen) > _MOST_AT_ONCE:
        model_admin.message_user(request, f"Select at most {_MOST_AT_ONCE} at a time.", messages.ERROR)
        return HttpResponseRedirect(request.get_full_path())
    if request.POST.get("confirmed"):
        return None
    context = model_admin.admin_site.each_context(request) | {
        "title": title,
        "text": text,
        "button": button,
        "rows": [(row.pk, model_admin.describe(row)) for row in chosen],
        "action": request.POST["action"],
    }
    return TemplateResponse(request, "admin/confirm_action.html", context)


def report(model_admin: Any, request: HttpRequest, done: str, ended: list[Ended]) -> None:
    """What is done, and then each token that may still work."""
    model_admin.message_user(request, done, messages.SUCCESS)
    for each in ended:
        level = messages.SUCCESS if each.revocation is Outcome.REVOKED else messages.WARNING
        model_admin.message_user(request, each.message, level)


class PeoplesRows(ReadOnlyAdmin, LargeList):
    ordering = ("-user",)
    actions = ("revoke",)
    search_fields = ("user",)  # Only shows the box: `matching` does the search.
    list_select_related = ()
    what_revoking_does = ""

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[Any], search_term: str
    ) -> tuple[QuerySet[Any], bool]:
        term = plain(search_term.strip())
        if not term:
            return queryset, False
        alike = User.objects.filter(Q(username__icontains=term) | Q(email__iexact=term))
        people = list(alike.values_list("pk", flat=True)[: _MOST_PEOPLE + 1])
        if len(people) > _MOST_PEOPLE:
            people += User.objects.filter(username=term).values_list("pk", flat=True)
            self.message_user(
                request,
                "Too many people match, so some are left out. Type more of the name.",
                messages.WARNING,
            )
        found = Q(user__in=people)
        for other in self.matching(term):
            found |= other
        return queryset.filter(found), False

    def matching(self, term: str) -> Iterator[Q]:
        """What else the term names. Each is added only if it exists, since that search reads more rows."""
        for connector in all_connectors():
            if term.casefold() in (connector.pk, connector.name.casefold()):
                yield Q(connector_id=connector.pk)

    @admin.display(description="Provider")
    def provider(self, row: Any) -> str:
        return str(row.connector.name)

    @admin.display(description="Person")
    def person(self, row: Any) -> str:
        return str(row.user.username)

    def has_revoke_permission(self, request: HttpRequest) -> bool:
        return request.user.has_perm(f"{self.opts.app_label}.{get_permission_codename('delete', self.opts)}")

    @admin.action(description="Revoke selected %(verbose_name_plural)s", permissions=["revoke"])
    def revoke(self, request: HttpRequest, queryset: QuerySet[Any]) -> HttpResponse | None:
        title = f"Revoke these {self.opts.verbose_name_plural}?"
        if page := ask_to_confirm(self, request, queryset, title, self.what_revoking_does, "Revoke"):
            return page
        for key in [row.pk for row in queryset]:
            # Read again, since revoking one may have ended another.
            if row := self.model.objects.filter(pk=key).first():
                done = f"Ended {self.describe(row)}."
                report(
                    self,
                    request,
                    done,
                    self.revoke_row(row, f"The administrator {current_user(request).username}"),
                )
        return None

    def describe(self, row: Any) -> str:
        raise NotImplementedError

    def revoke_row(self, row: Any, by: str) -> list[Ended]:
        raise NotImplementedError


class TakesPeoplesRowsAlong(admin.ModelAdmin):  # type: ignore[type-arg]
    """Connections and approvals cannot be deleted by themselves, which must not stop their owner's deletion."""

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> Any:
        deleted, counts, lacking, protected = super().get_deleted_objects(objs, request)
        return deleted, counts, lacking - {"connection", "approval"}, protected
