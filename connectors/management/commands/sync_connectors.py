from typing import Any

from django.core.management.base import BaseCommand

from connectors.models import Connector
from connectors.sync import sync_connectors


class Command(BaseCommand):
    help = "Load connectors from the configuration; print what changed and each redirect URI to register."

    def handle(self, *args: Any, **options: Any) -> None:
        outcomes = sync_connectors()
        if not outcomes:
            self.stdout.write(
                "No connector is configured. Set, say, GITHUB_CLIENT_ID and GITHUB_CLIENT_SECRET in .env."
            )
        for connector in Connector.objects.filter(pk__in=list(outcomes)).order_by("pk"):
            self.stdout.write(f"{connector.provider}: {outcomes[connector.provider]}")
            if connector.enabled:
                self.stdout.write(f"  scopes: {' '.join(connector.scopes) or '(none)'}")
                self.stdout.write(f"  redirect URI: {connector.redirect_uri}")
