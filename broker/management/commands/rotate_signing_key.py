from typing import Any

from django.core.management.base import BaseCommand, CommandParser

from broker import signing


class Command(BaseCommand):
    help = "Sign session tokens with the next key. Live tokens keep verifying."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--withdraw-old", action="store_true", help="after a leak: stop publishing every earlier key now"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        self.stdout.write(
            f"Session tokens are now signed with key {signing.rotate(options['withdraw_old'])}."
        )
