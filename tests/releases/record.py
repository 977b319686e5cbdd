"""Keeps this version's database, OpenAPI document, Python names and migrations. It runs only when it is named."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path

from django.test import Client

from connections.models import Connection, Identity
from tests.releases.dumps import DUMPS
from tests.releases.python_names import module_files, python_names
from tests.support.agents import Robot
from tests.support.people import PASSWORD, Person
from tests.support.processes import KEYS, ROOT


def test_record(transactional_db, agent, alice, bob, configure, provider, settings, tmp_path):
    folder = Path(__file__).with_name(version("caipe-connections")) / settings.DATABASE_KIND
    folder.mkdir(parents=True)  # What a release kept is never replaced.
    provider.expires_in = None
    tables = {"acme": provider.table(narrowing="separate_grant", api_url="https://api.acme.example")}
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
    reader = Robot("reader", ["A", "C"], gateway_only=True)
    alice.approve(reader.ask("A", user="alice", delivery="gateway"), read_only="on")
    alice.decline(reader.ask("C", user="alice", delivery="gateway"))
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
        "read_only": [{"key": reader.key, "user": "alice", "scope": "A"}],
        "refresh_tokens": sorted(row.tokens().refresh for row in Connection.objects.all()),
        "connections": alice.listed(),
        "jwks": Client().get("/.well-known/jwks.json").json(),
    }
    (folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    dump = DUMPS[settings.DATABASE_KIND](settings.DATABASE_SERVER, "tests")
    (folder / dump.filename).write_text(dump.save())
    if settings.DATABASE_KIND == "sqlite":
        offered = {
            "openapi.json": Client().get("/api/openapi.json").json(),
            "names.json": python_names(tmp_path),
            "migrations.json": {
                str(path.relative_to(ROOT)): hashlib.sha256(path.read_bytes()).hexdigest()
                for _, path in module_files()
                if path.name[0].isdigit()
            },
        }
        for name, content in offered.items():
            (folder.parent / name).write_text(json.dumps(content, indent=1) + "\n")
    assert len(facts["refresh_tokens"]) == 6
