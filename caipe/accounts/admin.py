from django.contrib import admin, messages
from django.contrib.auth.admin import UserAdmin
from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from connections.admin.large_lists import LargeList
from connections.admin.peoples_rows import TakesPeoplesRowsAlong, ask_to_confirm, report
from connections.linking.offboarding import offboard
from connections.models import Identity
from connections.web import current_user

admin.site.unregister(User)


@admin.register(User)
class PersonAdmin(LargeList, TakesPeoplesRowsAlong, UserAdmin):  # type: ignore[type-arg]
    list_display = ("username", "email", "is_active", "is_staff", "last_login")
    list_filter = ("is_active", "is_staff", "is_superuser")
    actions = ("offboard",)

    def describe(self, user: User) -> str:
        return user.username

    def has_offboard_permission(self, request: HttpRequest) -> bool:
        """It destroys what deleting the user would."""
        return self.has_change_permission(request) and self.has_delete_permission(request)

    @admin.action(description="Offboard selected users", permissions=["offboard"])
    def offboard(self, request: HttpRequest, queryset: QuerySet[User]) -> HttpResponse | None:
        me = current_user(request)
        if queryset.filter(pk=me.pk).exists():
            self.message_user(request, "You cannot offboard yourself. Nothing was changed.", messages.ERROR)
            return None
        text = (
            "Each is deactivated and signed out, their connections and approvals end, "
            "and providers are asked to revoke their tokens."
        )
        if page := ask_to_confirm(self, request, queryset, "Offboard these people?", text, "Offboard"):
            return page
        for user in queryset:
            report(self, request, f"Offboarded {user.username}.", offboard(user, by=me.username))
        return None


@admin.register(Identity)
class IdentityAdmin(LargeList):
    """Adding a row here is how an existing local account, with its connections, moves to single sign-on."""

    list_display = fields = ("user", "issuer", "subject")
    list_select_related = ()
    autocomplete_fields = ("user",)
    search_fields = ("subject",)
    ordering = ("-user",)
