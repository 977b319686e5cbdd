from typing import Any

from django.core.management.base import BaseCommand, CommandParser

from caipe.demo.launcher import run_demo


class Command(BaseCommand):
    help = "Start the app and a local OAuth provider on loopback, with throwaway data."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--port", type=int, help="the app's port (default 8000, or a free one)")

    def handle(self, *args: Any, **options: Any) -> None:
        run_demo(options["port"])
