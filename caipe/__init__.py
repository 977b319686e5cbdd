"""The project: settings, URLs, the `caipe` command, sign-in, the server and the demo."""

from connectors.moved_modules import keep_old_paths

keep_old_paths()
