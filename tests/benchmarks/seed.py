"""`python -m tests.benchmarks.seed COUNT` fills an empty database, and writes what requests need to seeded.json."""

import json
import random
import secrets
import sys
from pathlib import Path

import django

SCOPES = ["repo", "read:org", "user"]
CUSTOM_SCOPE = "acme:gliding"
SIGNED_IN = 1000


def main(count):
    django.setup()
    from django.contrib.auth.models import User
    from django.core.management import call_command
    from django.test import Client
    from oauth2_provider.models import get_application_model

    from broker import agents
    from broker.issuing.sessions import open_session
    from broker.models import Approval
    from broker.policy.approved_terms import Delivery
    from connections.models import AuditEvent
    from connectors.sync import sync_connectors
    from tests.benchmarks.models import Thing
    from tests.support.seeding import seed_connections

    call_command("migrate", run_syncdb=True, verbosity=0)
    sync_connectors()
    agent, key = agents.create({"agent_id": "bench", "allowed_scopes": [*SCOPES, "gist", CUSTOM_SCOPE]})

    def issue():
        tokens = {name: secrets.token_urlsafe(30) for name in ("access_token", "refresh_token")}
        return tokens | {"scope": " ".join(SCOPES)}

    agent.refresh_from_db()
    for first in range(0, count, 5000):
        rows = seed_connections(min(5000, count - first), issue, seconds_left=86400, first=first)
        common = {"connector_id": "acme", "agent": agent, "scopes": SCOPES}
        Approval.objects.bulk_create(
            Approval(user=r.user, account_stamp=r.account_stamp, **common) for r in rows
        )
        common = {"action": "release", "agent": "bench", "provider": "acme", "scopes": SCOPES}
        AuditEvent.objects.bulk_create(
            AuditEvent(user=r.user, username=r.user.username, **common) for r in rows
        )

    cookies, gateway_tokens = [], []
    for number in random.Random(1).sample(range(count), min(count, SIGNED_IN)):
        session = open_session(
            agent, (("repo",),), ttl_seconds=3600, user=f"user{number}", delivery=Delivery.GATEWAY
        )
        gateway_tokens.append(session["gateway_token"])
        (client := Client()).force_login(User.objects.get(username=f"user{number}"))
        cookies.append(f"sessionid={client.cookies['sessionid'].value}; csrftoken={'t' * 32}")
    get_application_model().objects.create(
        client_id="peer",
        client_secret="secret",
        hash_client_secret=False,
        client_type="confidential",
        authorization_grant_type="client-credentials",
    )
    things = [str(thing.pk) for thing in Thing.objects.bulk_create(Thing(name=str(n)) for n in range(1000))]
    Path("seeded.json").write_text(
        json.dumps({"key": key, "cookies": cookies, "things": things, "gateway": gateway_tokens})
    )


if __name__ == "__main__":
    main(int(sys.argv[1]))
