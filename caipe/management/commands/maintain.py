import signal
from collections import Counter
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from caipe.management.progress import Progress
from caipe.serving.upkeep import run_round, summary
from connections.concurrency.shutdown import unfinished_work
from connections.upkeep import due_connections


def _run_showing(progress: Progress) -> Counter[str] | None:
    due = due_connections().count()

    def show(done: Counter[str]) -> None:
        seen = sum(
            n for what, n in done.items() if not what.startswith("revocations") and "purged" not in what
        )
        progress.show(f"{seen} of {max(seen, due)} connections")

    done = run_round(show)
    progress.clear()
    return done


class Command(BaseCommand):
    help = "One round of upkeep: retry revocations, renew idle connections and purge expired rows."

    def handle(self, *args: Any, **options: Any) -> None:
        terminal = next((stream for stream in (self.stderr, self.stdout) if stream.isatty()), None)
        with unfinished_work.stopping_on(signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            done = _run_showing(Progress(terminal)) if terminal else run_round()
        self.stdout.write(
            "Another process is doing upkeep now." if done is None else f"Upkeep: {summary(done)}."
        )
        if unfinished_work.is_ending:
            raise CommandError("Stopped early, with nothing lost. Run it again for the rest.")
