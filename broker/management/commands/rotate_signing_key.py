from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from broker.issuing import signing
from connections.errors import Unreadable


class Command(BaseCommand):
    help = "Sign session tokens with the next key. Live tokens keep verifying."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--withdraw-old", action="store_true", help="after a leak: stop publishing every earlier key now"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        signing.rotate(options["withdraw_old"])
        try:
            kid = signing.current_signer().kid
        except Unreadable as error:
            raise CommandError(f"{error} If it is gone for good, run this with --withdraw-old.") from None
        self.stdout.write(f"Session tokens are now signed with key {kid}.")
