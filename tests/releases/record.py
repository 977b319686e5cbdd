"""Keeps this version's database and OpenAPI document. It runs only when it is named."""

import json
from importlib.metadata import version
from pathlib import Path

from django.db import connection
from django.test import Client

from connections.models import Connection, Identity
from tests.support.people import PASSWORD, Person
from tests.support.processes import KEYS


def test_record(transactional_db, agent, alice, bob, configure, provider):
    folder = Path(__file__).with_name(version("caipe-connections"))
    folder.mkdir()  # What a release kept is never replaced.
    provider.expires_in = None
    tables = {"acme": provider.table(narrowing="separate_grant")}
    tables["other"] = provider.table(name="Other", scopes=["X", "Y"], narrowing="refresh")
    configure(**tables, gone=provider.table(name="Gone", scopes=["G"]))
    agent.change(allowed_scopes=["A", "B", "X", "acme:gliding"])
    Identity.objects.create(user=bob.user, issuer="https://id.example", subject="bob-1")
    alice.connect("A C")
    for key in ("other", "gone"):
        alice.connect(key=key)
    sessions = [("alice", "A", agent.granted(alice, "A")), ("alice", "X", agent.granted(alice, "X"))]
    sessions.append(("bob", "B", agent.granted(bob, "B")))
    agent.ask("acme:gliding")
    agent.ask("B", user="alice")
    (leaver := Person("carol", provider)).connect()
    provider.answer("/revoke", 503)
    leaver.disconnect()
    configure(**tables)

    facts = {
        "env": KEYS,
        "connectors": json.loads(json.dumps(tables).replace(provider.url, "http://127.0.0.1:9")),
        "password": PASSWORD,
        "agent_key": agent.key,
        "tokens": [{"user": user, "scope": scope, "token": s["access_token"]} for user, scope, s in sessions],
        "refresh_tokens": sorted(row.tokens().refresh for row in Connection.objects.all()),
        "connections": alice.listed(),
        "jwks": Client().get("/.well-known/jwks.json").json(),
    }
    (folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    (folder / "openapi.json").write_text(
        json.dumps(Client().get("/api/openapi.json").json(), indent=1) + "\n"
    )
    (folder / "database.sql").write_text("\n".join(connection.connection.iterdump()) + "\n")
    assert len(facts["refresh_tokens"]) == 5
