"""A process that asks for tokens: `python -m tests.faults.asker MODE [ARGUMENT]`.

It prints `ready`, waits for a file named `go`, and then prints one JSON line for each request.
"""

import json
import os
import random
import signal
import sys
import threading
import time
from pathlib import Path

import django


def say(value):
    os.write(1, (json.dumps(value) + "\n").encode())


def ask(key, force=False):
    from django import db

    from connections.models import Connection
    from connections.storage.retried_writes import DATABASE_ERRORS
    from connections.token_care.access import valid_token
    from connectors.errors import Refusal

    try:
        connection = Connection.objects.get(pk=key)
        token = valid_token(connection, replace=connection.tokens().serial if force else "").token
        outcome = {"token": token.value, "expired": token.expired(time.time())}
    except Refusal as refusal:
        outcome = {"error": refusal.code}
    except DATABASE_ERRORS:
        db.connections.close_all()
        outcome = {"error": "DATABASE"}
    say(outcome)
    return outcome


def die(*arguments, **options):
    os.kill(os.getpid(), signal.SIGKILL)


def main(mode, argument=""):
    django.setup()
    from connections.models import Connection
    from connections.token_care import refresh

    keys = list(Connection.objects.values_list("pk", flat=True))
    if argument == "without-lease":
        refresh.take_lease = lambda connection: True
    elif argument == "die-before-call":
        refresh.oauth.refresh = die
    elif argument == "die-before-save":
        refresh.insist = die
    elif argument == "die-after-save":
        refresh.insist = lambda write: die(write())
    print("ready", flush=True)
    while not Path("go").exists():
        time.sleep(0.005)

    deadline = time.monotonic() + 120
    if mode == "burst":
        for _ in range(25):
            threading.Thread(target=lambda: [ask(keys[0]) for _ in range(2)]).start()
    elif mode == "until-answered":
        retry = ("PROVIDER_UNAVAILABLE", "DATABASE")
        while ask(keys[0]).get("error") in retry and time.monotonic() < deadline:
            time.sleep(0.2)
    elif mode == "churn":
        chance = random.Random(argument)
        while not Path("stop").exists() and time.monotonic() < deadline:
            ask(chance.choice(keys), force=chance.random() < 0.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
