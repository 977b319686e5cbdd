from functools import cached_property

from django.conf import settings
from django.db import models
from django.urls import reverse

from connectors.errors import NotFound
from connectors.provider import Provider
from connectors.text import plain


class Connector(models.Model):
    """The mirror of one configured provider. `connectors.sync` is its only writer.

    Endpoints and the client secret come from the process's own configuration, so that
    write access to the database cannot send a token anywhere else.
    """

    provider = models.CharField(primary_key=True, max_length=50)
    name = models.CharField(max_length=200)
    enabled = models.BooleanField(default=True)
    scopes = models.JSONField(default=list)
    # Those of `scopes` that are not asked for by default.
    optional_scopes = models.JSONField(null=True)
    # Kept so that a disabled connector's scopes are never taken for custom ones.
    known_scopes = models.JSONField(default=list)

    class Meta:
        db_table = "oauth_connectors"

    def __str__(self) -> str:
        return self.name

    @property
    def usable(self) -> bool:
        return self.enabled and self.provider in settings.CONNECTORS

    @property
    def default_scopes(self) -> list[str]:
        return [scope for scope in self.scopes if scope not in (self.optional_scopes or ())]

    @property
    def redirect_uri(self) -> str:
        return settings.PUBLIC_URL + reverse("api:oauth_callback", args=[self.provider])

    @cached_property
    def definition(self) -> Provider:
        """The configured provider; for one that has left the configuration, a shell with no endpoints."""
        configured: Provider | None = settings.CONNECTORS.get(self.provider)
        return configured or Provider.model_construct(
            key=self.provider, name=self.name, client_id="", authorization_url="", token_url=""
        )


def all_connectors() -> list[Connector]:
    return sorted(Connector.objects.all(), key=lambda connector: connector.name.casefold())


def usable_connector(provider: str) -> Connector:
    connector = Connector.objects.filter(pk=provider).first() if provider in settings.CONNECTORS else None
    if connector is None or not connector.usable:
        raise NotFound(f'There is no enabled connector "{plain(provider, 60)}". Ask your administrator.')
    return connector
