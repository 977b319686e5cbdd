import os
import signal
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError, CommandParser

from caipe.importing.payloads import Keyring
from caipe.importing.report import Report
from caipe.management.progress import Progress
from connections.concurrency.shutdown import unfinished_work
from connectors.addresses import secure_url
from connectors.environment import Environment

if TYPE_CHECKING:
    from caipe.importing.importer import Importer


class Command(BaseCommand):
    help = "Copy people's connections from CAIPE's MongoDB, which is only read. It is safe to run again."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--from", dest="source", metavar="MONGODB_URL", help="CAIPE's database (default: its MONGODB_URI)"
        )
        parser.add_argument("--issuer", help="where the owners sign in (default: CAIPE_OIDC_ISSUER)")
        parser.add_argument(
            "--dry-run", action="store_true", help="read and decrypt everything, and write nothing"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        env, issuer = Environment.load(os.environ), self._issuer(options["issuer"])
        if not (url := options["source"] or env.secret("MONGODB_URI")):
            raise CommandError("Give CAIPE's database, as in --from mongodb://host/caipe.")
        if find_spec("pymongo") is None:
            raise CommandError("This needs the mongodb extra. In the checkout, run: pip install '.[mongodb]'")
        from caipe.importing.importer import Importer
        from caipe.importing.source import open_source

        progress = Progress(self.stderr)

        def list_skipped(line: str) -> None:
            if options["verbosity"] > 1:
                progress.clear()
                self.stdout.write(line)

        report = Report(list_skipped)
        with open_source(url, env.text("MONGODB_DATABASE", "caipe")) as source:
            importer = Importer(source, Keyring(env), issuer, report, options["dry_run"])
            total = source.survey(lambda seen: progress.show(f"Looking through CAIPE's documents: {seen}"))
            finished = _run(importer, total, progress)
        for advice in importer.connectors.advice():
            self.stdout.write(f"{advice}\n\n")
        if options["dry_run"]:
            self.stdout.write("A dry run: nothing was written. This is what a real one would report.")
        self.stdout.write("\n".join(report.lines()))
        if not finished:
            raise CommandError("Stopped early, with nothing lost. Run it again for the rest.")
        if report.failed:
            raise CommandError("Not every connection can come over. Mend what you can, and run this again.")

    def _issuer(self, given: str | None) -> str:
        issuer = (given or "").strip() or (settings.SSO.issuer if settings.SSO else "")
        if not issuer:
            raise CommandError("Say where the owners sign in: set CAIPE_OIDC_ISSUER, or give --issuer.")
        try:
            secure_url(issuer)
        except ValueError as error:
            raise CommandError(f"--issuer {error}.") from None
        if settings.SSO and issuer.rstrip("/") != settings.SSO.issuer:
            self.stderr.write(
                "Warning: --issuer is not CAIPE_OIDC_ISSUER, so signing in will not find these accounts."
            )
        return issuer


def _run(importer: "Importer", total: int, progress: Progress) -> bool:
    """Whether it got to the end. A signal stops it after the batch in hand."""
    seen = 0
    with unfinished_work.stopping_on(signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        for count in importer.run():
            is_first, seen = not seen, seen + count
            progress.show(f"{seen} of {total} connections", at_once=is_first or seen == total)
            if unfinished_work.is_ending and seen < total:
                break
    progress.clear()
    return not unfinished_work.is_ending or seen >= total
