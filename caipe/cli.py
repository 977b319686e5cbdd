"""The `caipe` command: Django's management commands, with plain words when a setting is wrong."""

import io
import os
import signal
import sys

USAGE = """\
Usage: caipe COMMAND [options]

  demo               Try it out against a local OAuth provider, with throwaway data
  serve              Migrate, load the connectors and serve
  createsuperuser    Make the first account
  sync_connectors    Load the connectors; print each redirect URI to register
  check_connectors   Try each connector's hosts, certificates and client secret
  add_agent          Register an agent, and print its key
  list_user_scopes   Show what a user has connected, and which agents they approved
  offboard           Remove a person: end their sessions and revoke their tokens
  import_caipe       Copy people's connections from a CAIPE database
  maintain           Do one round of upkeep
  rotate_keys        Re-encrypt stored secrets under the first key
  rotate_signing_key Sign session tokens with the next key

`caipe COMMAND --help` explains one command; `caipe help` lists Django's too."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may not be UTF-8.
    argv = ["caipe", *sys.argv[1:]]
    # The rest is imported here, where Ctrl-C is caught: that takes most of a second.
    try:
        if argv[1:] in ([], ["-h"], ["--help"]):
            print(USAGE)
        elif argv[1] == "--version":
            from importlib.metadata import version

            print(version("caipe-connections"))
        elif argv[1] == "demo":
            # The demo must not read the operator's settings, nor leave keys in their data folder.
            from caipe.management.commands.demo import Command

            Command().run_from_argv(argv)
        else:
            if argv[1] == "serve" and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                # Python drops a KeyboardInterrupt that is raised in the wrong place, and loading has nothing to undo.
                signal.signal(signal.SIGINT, signal.SIG_DFL)
            os.environ.setdefault("DJANGO_SETTINGS_MODULE", "caipe.settings")
            from caipe.management.running import run_command

            run_command(argv)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
