"""The `caipe` command: Django's management commands, with plain words when a setting is wrong."""

import io
import os
import sys
from importlib.metadata import version

from django.conf import settings
from django.core.management import execute_from_command_line

from connections.storage.retried_writes import DATABASE_ERRORS
from connectors.errors import ConfigError, Refusal
from connectors.text import plain

USAGE = """\
Usage: caipe COMMAND [options]

  demo               Try it out against a local OAuth provider, with throwaway data
  serve              Migrate, load the connectors and serve
  createsuperuser    Make the first account
  sync_connectors    Load the connectors; print each redirect URI to register
  list_user_scopes   Show what a user has connected, with which scopes
  maintain           Do one round of upkeep
  rotate_keys        Re-encrypt stored secrets under the first key
  rotate_signing_key Sign session tokens with the next key

`caipe COMMAND --help` explains one command; `caipe help` lists Django's too."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may not be UTF-8.
    argv = ["caipe", *sys.argv[1:]]
    if argv[1:] in ([], ["-h"], ["--help"]):
        print(USAGE)
    elif argv[1] == "--version":
        print(version("caipe-connections"))
    elif argv[1] == "demo":
        # The demo must not read the operator's settings, nor leave keys in their data folder.
        from caipe.management.commands.demo import Command

        Command().run_from_argv(argv)
    else:
        _run(argv)


def _run(argv: list[str]) -> None:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "caipe.settings")
    try:
        for warning in settings.SETTINGS_WARNINGS:
            print(f"Warning: {warning}", file=sys.stderr)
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
