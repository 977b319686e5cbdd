"""Running one of Django's management commands: on our own database only, and with plain words for a failure."""

import signal
import sys

import django
from django.conf import settings
from django.core.management import execute_from_command_line, get_commands

from caipe.config import keys
from caipe.serving.database_guard import check_database
from caipe.serving.startup_lock import migrate
from connections.storage.retried_writes import DATABASE_ERRORS
from connectors.errors import ConfigError, Refusal
from connectors.text import plain

_WITHOUT_DATABASE = {
    *(
        "check",
        "check_connectors",
        "collectstatic",
        "compilemessages",
        "diffsettings",
        "findstatic",
        "makemessages",
    ),
    *("makemigrations", "sendtestemail", "startapp", "startproject"),
}
# On a fresh install these make the tables first.
_NEED_TABLES = {
    *("createsuperuser", "changepassword", "import_caipe", "list_user_scopes", "maintain"),
    *("add_agent", "offboard", "rotate_keys", "rotate_signing_key", "sync_connectors"),
}


def run_command(argv: list[str]) -> None:
    # This is the way out when the encryption key is lost for good.
    keys.may_replace_lost_key = argv[1:] == ["rotate_signing_key", "--withdraw-old"]
    try:
        for warning in settings.SETTINGS_WARNINGS:
            print(f"Warning: {warning}", file=sys.stderr)
        django.setup()
        if argv[1] in get_commands().keys() - _WITHOUT_DATABASE and not {"-h", "--help"} & set(argv):
            _prepare_database(argv[1])
        execute_from_command_line(argv)
    except (ConfigError, Refusal) as error:
        sys.exit(f"Error: {error}")
    except DATABASE_ERRORS as error:
        if "--traceback" in argv:
            raise
        cause = plain(str(error.__cause__ or error).strip().partition("\n")[0], 300)
        sys.exit(
            f"Error: the database failed: {cause}\nCheck DATABASE_URL, and that `caipe migrate` has run."
        )


def _prepare_database(command: str) -> None:
    has_tables = check_database()
    if signal.getsignal(signal.SIGINT) is signal.SIG_DFL:
        signal.signal(signal.SIGINT, signal.default_int_handler)  # From here on, there may be a lock to free.
    if not has_tables and command in _NEED_TABLES:
        migrate()
