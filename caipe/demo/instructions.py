"""What the demo prints once it is up."""

import json
from typing import Any

from caipe.demo.connector import KEY
from caipe.demo.seed import AGENT_ID, CUSTOM_SCOPE, PASSWORD, USERNAME


def instructions(app_url: str, provider_url: str, agent_key: str, admin_key: str = "") -> str:
    def ask(**body: Any) -> str:
        return (
            f"curl -sw '\\n' {app_url}/v1/agent-sessions -H 'X-API-Key: {agent_key}' -d '{json.dumps(body)}'"
        )

    notes = f"{app_url}/v1/gateway/{KEY}/notes"
    return f"""
The demo is running at {app_url}
Sign in as {USERNAME} with the password {PASSWORD}, here and at the provider ({provider_url}).

For docs/tutorial.md and the manual's other examples, paste this into another terminal:
  export CAIPE_URL={app_url} CAIPE_AGENT_KEY={agent_key} CAIPE_ADMIN_API_KEY={admin_key}

Or, without the tutorial: connect
  1. Press Connect. Your token can now read, add and delete notes, and this provider cannot narrow it.

Be the agent {AGENT_ID} by hand, in another terminal
  2. Ask to read the notes through the gateway. You are refused, with a consent_url:
     {ask(user=USERNAME, scopes=["notes:read"], delivery="gateway")}
  3. Open the consent_url and approve. Ask again, and you get a gateway_token.
  4. With that in TOKEN, reading works and writing does not. Activity soon shows both:
     curl -sw '\\n' {notes} -H "Authorization: Bearer $TOKEN"
     curl -sw '\\n' {notes} -H "Authorization: Bearer $TOKEN" -d text=Hello
     The refusal has a consent_url too, where you can allow writing or tick "Read only".
  5. Ask for the provider's own token. It is withheld, because it can do more than you approved:
     {ask(user=USERNAME, scopes=["notes:read"])}
  6. Press Revoke in My Connections. The very next call in step 4 is refused.
  7. A scope of your own needs no user, and gives a signed token:
     {ask(scopes=[CUSTOM_SCOPE])}

Choose your scopes
  8. Open Advanced settings, untick "Add notes" and press Relink.
  9. Under "Try your token", press Call Demo Notes: the provider refuses what you left out.

The API is described at {app_url}/api/docs
Ctrl+C stops the demo and deletes its data."""
