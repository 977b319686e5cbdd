from typing import Any

from django.contrib.auth.models import User
from django.core.management.base import BaseCommand, CommandError, CommandParser

from connections.linking.offboarding import offboard, user_named
from connections.token_care.revocations import Outcome
from connectors.errors import NotFound
from connectors.text import plain


class Command(BaseCommand):
    help = "Remove a person: deactivate them, end their sessions and approvals, and revoke their tokens."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", help="the username")

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            user = user_named(options["user"])
        except NotFound as refusal:
            raise CommandError(refusal.message) from None
        ended = offboard(user, by="the offboard command")
        self.stdout.write(
            f"{plain(user.username)} is deactivated. Their sessions, connections and approvals have ended."
        )
        for each in ended:
            self.stdout.write(f"  {each.message}")
        left = sum(each.revocation is not Outcome.REVOKED for each in ended)
        self.stdout.write(f"Tokens revoked: {len(ended) - left}. Not revoked: {left}.")
        if user.is_superuser and not User.objects.filter(is_superuser=True, is_active=True).exists():
            self.stdout.write(
                "No administrator is left. `caipe createsuperuser` makes one, under another name."
            )
