"""What the demo prints once it is up."""

import json
from typing import Any

from caipe.demo.seed import AGENT_ID, CUSTOM_SCOPE, PASSWORD, USERNAME


def instructions(app_url: str, provider_url: str, agent_key: str) -> str:
    def ask(**body: Any) -> str:
        return (
            f"curl -sw '\\n' {app_url}/v1/agent-sessions -H 'X-API-Key: {agent_key}' -d '{json.dumps(body)}'"
        )

    return f"""
The demo is running at {app_url}
Sign in as {USERNAME} with the password {PASSWORD}, here and at the provider ({provider_url}).

Choose your scopes
  1. Open Advanced settings, untick "Add notes" and press Connect.
  2. Under "Try your token", press Call Demo Notes: the provider refuses what you left out.

Be the agent {AGENT_ID}, in another terminal
  3. Ask to read the notes. You are refused, with a consent_url:
     {ask(user=USERNAME, scopes=["notes:read"])}
  4. Open the consent_url and approve. Ask again, and you get an access_token.
  5. With it in TOKEN, reading works and writing does not:
     curl -sw '\\n' {provider_url}/api/notes -H "Authorization: Bearer $TOKEN"
     curl -sw '\\n' {provider_url}/api/notes -H "Authorization: Bearer $TOKEN" -d text=Hello
  6. Press Revoke in My Connections. Steps 3 and 5 are now refused.
  7. A scope of your own needs no user, and gives a signed token:
     {ask(scopes=[CUSTOM_SCOPE])}

The API is described at {app_url}/api/docs
Ctrl+C stops the demo and deletes its data."""
