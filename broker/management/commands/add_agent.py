from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from broker import agents
from connectors.errors import Refusal
from connectors.models import Connector
from connectors.scopes import split_scopes
from connectors.sync import sync_connectors


class Command(BaseCommand):
    help = "Register an agent. Its key is printed this once, and is all that goes to standard output."

    def add_arguments(self, parser: CommandParser) -> None:
        words: dict[str, Any] = {"nargs": "+", "action": "extend"}
        parser.add_argument("agent_id", help="such as notes-helper")
        parser.add_argument("--scopes", **words, default=[], help="the most that it may ask for")
        parser.add_argument("--description", default="", help="shown to people when it asks")
        parser.add_argument("--providers", **words, help="the connectors that it is limited to")
        parser.add_argument("--gateway-only", action="store_true", help="never give it a provider's token")
        parser.add_argument(
            "--allow-broader-token", action="store_true", help="let people give it a token that can do more"
        )
        parser.add_argument(
            "--user-token-audience", metavar="AUD", help="make it show each person's own token"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        as_given = ("agent_id", "description", "gateway_only", "allow_broader_token", "user_token_audience")
        fields = {name: options[name] for name in as_given}
        fields["allowed_scopes"] = split_scopes(" ".join(options["scopes"]))
        if options["providers"] is not None:
            fields["providers"] = split_scopes(" ".join(options["providers"]))
        if not Connector.objects.exists():
            sync_connectors()  # The server has not run yet, and providers and scopes are checked against these.
        try:
            agent, key = agents.create(fields)
        except Refusal as refusal:
            raise CommandError(refusal.message) from None
        for warning in agents.warnings_about(agent):
            self.stderr.write(f"Warning: {warning}", self.style.WARNING)
        if not agent.allowed_scopes:
            self.stderr.write(
                "Warning: without --scopes, it can use only providers that have none.", self.style.WARNING
            )
        self.stderr.write(f"Added {agent.agent_id}. This is its key, which cannot be shown again:", str)
        self.stdout.write(key)
