"""The routes that every tool call may pass through: how many queries, and an index behind each."""

import re
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from django.contrib.sessions.models import Session
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from broker.gateway.admission import admit
from broker.issuing import scope_catalog
from broker.models import Agent, Approval
from connections.models import AuditEvent, Identity
from tests.caipe.test_runtimes import claims_of, exchange, inject
from tests.support.agents import call
from tests.support.seeding import seed_connections

OTHERS = 300
MOST_ROWS = 60  # A page of activity has 50.
# It has a row for each provider, and the page reads them all.
READ_WHOLE = "oauth_connectors"


@pytest.fixture
def routes(agent, acme, alice, provider, issuer, settings, monkeypatch):
    """Each hot route with its number of queries, among many other rows."""
    acme(api_url="https://api.acme.example")
    monkeypatch.setattr(scope_catalog, "_LONGEST_LIFE", 10**9)
    settings.EXCHANGE_AUDIENCE, token = "runtimes", issuer.token("ann", "runtimes")
    rows, stored = seed_connections(OTHERS, lambda: provider.issue(["A"])), Agent.objects.get()
    for model, fields in (
        (Approval, lambda row: {"agent": stored, "connector_id": "acme", "account_stamp": row.account_stamp}),
        (AuditEvent, lambda row: {"action": "release", "agent": agent.id, "provider": "acme"}),
        (Identity, lambda row: {"issuer": issuer.issuer, "subject": row.pk.hex}),
    ):
        model.objects.bulk_create(model(user=row.user, **fields(row)) for row in rows)
    Agent.objects.bulk_create(Agent(agent_id=f"a{n}", key_hash=str(n)) for n in range(OTHERS))
    Session.objects.bulk_create(
        Session(session_key=f"s{n}", expire_date=timezone.now()) for n in range(OTHERS)
    )
    Identity.objects.create(user=alice.user, issuer=issuer.issuer, subject=claims_of(token)["sub"])
    agent.granted(alice, "A")
    AuditEvent.objects.bulk_create(
        # Each differs: Activity reads on through repeats, to count them.
        AuditEvent(user=alice.user, action="release", agent=agent.id, provider="acme", detail=str(n))
        for n in range(OTHERS)
    )
    session = agent.ask("acme:gliding").json()["session_id"]
    tools = {"user": "alice", "requirements": {f"tool{n}": ["A", ["B", "C"]][: n % 3] for n in range(100)}}
    through = agent.ask("A", user="alice", delivery="gateway").json()["gateway_token"]

    def gateway_call():
        return SimpleNamespace(status_code=200 if admit(through, "acme") else 401)

    gateway_call()
    return {
        "activity": (6, lambda: alice.get("/activity/")),  # First, since the others add repeats.
        "gateway call": (1, gateway_call),
        "custom session": (2, lambda: agent.ask("acme:gliding")),
        "provider session": (3, lambda: agent.ask("A", user="alice")),
        "provider session by subject": (
            5,
            lambda: agent.ask("A", user=claims_of(token)["sub"], user_issuer=issuer.issuer),
        ),
        "scope check": (2, lambda: call("post", "/v1/scope-checks", tools, agent.key)),
        "session state": (4, lambda: call("get", f"/v1/agent-sessions/{session}", key=agent.key)),
        "exchange": (5, lambda: exchange(token)),
        "inject": (5, lambda: inject(token)),
        "My Connections": (9, lambda: alice.get("/")),
    }


def test_the_number_of_queries(routes):
    counts = {}
    for name, (_, request) in routes.items():
        with CaptureQueriesContext(connection) as queries:
            assert request().status_code < 300
        counts[name] = len(queries)
    assert counts == {name: expected for name, (expected, _) in routes.items()}


@contextmanager
def sql_plans(plans):
    """Adds each SELECT's plan, and whether it reads only the rows that it needs."""
    selects = []

    def note(execute, sql, params, many, context):
        if sql.startswith("SELECT") and READ_WHOLE not in sql:
            selects.append((sql, params))
        return execute(sql, params, many, context)

    with connection.execute_wrapper(note):
        yield
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")
        if connection.vendor == "postgresql":
            # Tables this small are quicker to scan, which says nothing about large ones.
            cursor.execute("SET LOCAL enable_seqscan = off")
        for sql, params in selects:
            cursor.execute(
                ("EXPLAIN QUERY PLAN " if connection.vendor == "sqlite" else "EXPLAIN ANALYZE ") + sql, params
            )
            plan = "\n".join(row[-1] for row in cursor.fetchall())
            touched = map(int, re.findall(r"(?:actual time=\S+ rows=|Removed by [\w ]+: )(\d+)", plan))
            scans = (
                re.search(r"SCAN|TEMP B-TREE|AUTOMATIC|Seq Scan", plan) or max(touched, default=0) > MOST_ROWS
            )
            plans.append((plan, "index" in plan.lower() or "PRIMARY KEY" in plan, not scans))


@contextmanager
def mongo_plans(plans):
    database = connection.database
    database.command("profile", 2)
    try:
        yield
    finally:
        database.command("profile", 0)
    for entry in database["system.profile"].find({"planSummary": {"$exists": True}}):
        if READ_WHOLE not in entry["ns"]:
            indexed = re.match("IXSCAN|IDHACK|EXPRESS", entry["planSummary"])
            plans.append(
                (
                    str(entry["command"]),
                    indexed,
                    max(entry["docsExamined"], entry["keysExamined"]) <= MOST_ROWS,
                )
            )
    database["system.profile"].drop()


def test_the_databases_own_plans_show_an_index_behind_every_read(routes):
    for name, (_, request) in routes.items():
        plans = []
        with (mongo_plans if connection.vendor == "mongodb" else sql_plans)(plans):
            request()
        assert plans, name
        assert [plan for plan, indexed, selective in plans if not (indexed and selective)] == [], name
