"""What the demo prints once it is up."""

from caipe.demo.seed import PASSWORD, USERNAME


def instructions(app_url: str, provider_url: str) -> str:
    return f"""
The demo is running at {app_url}
Sign in as {USERNAME} with the password {PASSWORD}, here and at the provider ({provider_url}).

Choose your scopes
  1. Open Advanced settings, untick "Add notes" and press Connect.
  2. Open "Try your token": the provider refuses what you left out.

Ctrl+C stops the demo and deletes its data."""
