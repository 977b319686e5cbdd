from django.contrib import admin

from connections.models import Identity


@admin.register(Identity)
class IdentityAdmin(admin.ModelAdmin):  # type: ignore[type-arg]
    """Adding a row here is how an existing local account, with its connections, moves to single sign-on."""

    list_display = fields = ("user", "issuer", "subject")
    autocomplete_fields = ("user",)
    search_fields = ("subject",)
