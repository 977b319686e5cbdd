import json
from typing import Any

from django.contrib.auth.models import User
from django.core.management.base import BaseCommand, CommandError, CommandParser

from broker.approving.approval_lines import ACCESS_IN_WORDS, approval_lines
from broker.models import Approval
from connections.models import Connection, own_connections
from connectors.models import all_connectors
from connectors.text import plain

_WHEN_UNSET = {"requested": "(connector default)", "granted": "(not reported)", "effective": "(unknown)"}


class Command(BaseCommand):
    help = "Show a user's connections with their requested, granted and effective scopes, and the agents approved."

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
            | ({"agents": approved} if (approved := _approved_at(connection)) else {})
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
            for each in row.get("agents", ()):
                self.stdout.write(
                    f"  agent {each['agent_id']} ({ACCESS_IN_WORDS[each['access']]}): {' '.join(each['scopes'])}"
                )


def _approved_at(connection: Connection) -> list[dict[str, Any]]:
    approvals = Approval.objects.filter(user_id=connection.user_id, account_stamp=connection.account_stamp)
    return [
        {
            "agent_id": approval.agent.agent_id,
            "access": line.kind,
            "scopes": [scope.name for scope in line.scopes],
        }
        for approval in sorted(approvals, key=lambda row: row.agent.agent_id)
        for line in approval_lines(approval, approval.agent, connection.connector.definition)
    ]
