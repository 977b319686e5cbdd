import time
from collections import Counter
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from connections.models import Sealed
from connections.storage import encryption
from connections.token_care.key_rotation import Progress, rotate, sealed_models

MOST_PASSES = 4


class Command(BaseCommand):
    help = "Re-encrypt stored secrets under the first key. Safe while serving; run it again to resume."

    def handle(self, *args: Any, **options: Any) -> None:
        self.stdout.write(f"Encrypting under key {encryption.current_key_id()}.")
        # Only a pass that finds nothing to do shows that no writer slipped a row in behind it.
        for _ in range(MOST_PASSES):
            tables = [self._pass_over(model) for model in sealed_models()]
            if not any(table.stale for table in tables):
                break
            self.stdout.write("Checking again.")
        else:
            raise CommandError(
                "A running server still encrypts under another key. Restart it, then run this again."
            )
        if unreadable := sum((table.unreadable for table in tables), Counter[str]()):
            problems = "\n".join(f"{count} left as they were: {cause}" for cause, count in unreadable.items())
            raise CommandError(f"Some rows could not be opened.\n{problems}")
        self.stdout.write("Done. No stored secret needs any other key.")

    def _pass_over(self, model: type[Sealed]) -> Progress:
        progress, reported = Progress(model._meta.db_table, 0), 0.0
        for progress in rotate(model):
            if progress.seen < progress.total and time.monotonic() - reported > 1:
                self.stdout.write(f"{progress.table}: {progress.seen} of {progress.total}")
                self.stdout.flush()
                reported = time.monotonic()
        self.stdout.write(f"{progress.table}: {progress.seen} checked, {progress.stale} re-encrypted")
        return progress
