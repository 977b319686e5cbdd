from typing import Any

from django.core.management.base import BaseCommand

from caipe.serving.upkeep import run_round, summary


class Command(BaseCommand):
    help = "One round of upkeep: renew idle connections, retry revocations and purge expired rows."

    def handle(self, *args: Any, **options: Any) -> None:
        done = run_round()
        self.stdout.write(
            "Another process is doing upkeep now." if done is None else f"Upkeep: {summary(done)}."
        )
