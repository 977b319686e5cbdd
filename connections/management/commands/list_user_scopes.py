import json
from typing import Any

from django.contrib.auth.models import User
from django.core.management.base import BaseCommand, CommandError, CommandParser

from connections.models import own_connections
from connectors.models import all_connectors
from connectors.text import plain

_WHEN_UNSET = {"requested": "(connector default)", "granted": "(not reported)", "effective": "(unknown)"}


class Command(BaseCommand):
    help = "Show each of a user's connections with its requested, granted and effective scopes."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", help="the username")
        parser.add_argument("--json", action="store_true", help="print JSON, with null for what is unset")

    def handle(self, *args: Any, **options: Any) -> None:
        name = plain(options["user"])
        user = User.objects.filter(username=name).first()
        if user is None:
            raise CommandError(f'There is no user "{name}".')
        rows: list[dict[str, Any]] = [
            {
                "provider": connection.connector_id,
                "status": connection.state.value,
                "requested": connection.requested_scopes,
                "granted": connection.granted_scopes,
                "effective": connection.reach,
            }
            for connection in own_connections(user.pk, all_connectors())
        ]
        if options["json"]:
            self.stdout.write(json.dumps(rows, indent=2))
            return
        if not rows:
            self.stdout.write(f"{name} has no connections.")
        for row in rows:
            self.stdout.write(f"{row['provider']}: {row['status']}")
            for field, unset in _WHEN_UNSET.items():
                scopes = unset if row[field] is None else " ".join(row[field]) or "(none)"
                self.stdout.write(f"  {field + ':':<11}{scopes}")
