"""`python -m tests.benchmarks.seed_trail COUNT` grows the audit trail to that size, and signs in an administrator."""

import random
import sys
from datetime import timedelta
from pathlib import Path

import django

DAYS = 80
BATCH = 10_000
# How often each comes, of 1,000.
ACTIONS = {"gateway_read": 600, "release": 350, "gateway_write": 40, "refusal": 9, "disconnect": 1}


def main(count):
    django.setup()
    from django.contrib.auth.models import User
    from django.test import Client
    from django.utils import timezone

    from connections.models import AuditEvent, Connection, id_at
    from tests.benchmarks.seed import SCOPES

    chance, people = random.Random(1), list(User.objects.values_list("pk", "username"))
    missing, now = count - AuditEvent.objects.count(), timezone.now()

    def event(number):
        at = now - timedelta(days=DAYS) * (1 - number / missing)
        user_id, username = chance.choice(people)
        action = chance.choices(list(ACTIONS), ACTIONS.values())[0]
        about = {"agent": f"agent{chance.randrange(20)}", "provider": "acme", "scopes": SCOPES}
        return AuditEvent(id=id_at(at), at=at, action=action, user_id=user_id, username=username, **about)

    for first in range(0, missing, BATCH):
        AuditEvent.objects.bulk_create(map(event, range(first, min(first + BATCH, missing))))
    # So few that a list of them must read every connection.
    Connection.objects.filter(user__in=[pk for pk, _ in chance.sample(people, 10)]).update(failures=1)
    (client := Client()).force_login(User.objects.create_superuser("root"))
    Path("administrator.txt").write_text(client.cookies["sessionid"].value)


if __name__ == "__main__":
    main(int(sys.argv[1]))
