"""The project: settings, URLs, the `caipe` command, sign-in, the server and the demo."""
