"""`python -m caipe.demo.seed` fills the demo's throwaway database."""

from pathlib import Path

import django
from django.core.management import call_command

USERNAME = PASSWORD = "demo"
AGENT_ID = "notes-agent"
CUSTOM_SCOPE = "reports:send"
AGENT_KEY_FILE = "agent_key"


def main() -> None:
    django.setup()
    from django.contrib.auth.models import User

    from broker import agents

    call_command("migrate", verbosity=0)
    User.objects.create_superuser(USERNAME, password=PASSWORD)
    scopes = ["notes:read", "notes:write", CUSTOM_SCOPE]
    _, key = agents.create(
        {
            "agent_id": AGENT_ID,
            "description": "A sample agent that tidies your notes.",
            "allowed_scopes": scopes,
        }
    )
    Path(AGENT_KEY_FILE).write_text(key)


if __name__ == "__main__":
    main()
