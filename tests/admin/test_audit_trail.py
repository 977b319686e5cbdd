import csv
import io
import json
from datetime import UTC, datetime

import pytest
import requests

from connections import audit
from connections.models import Action, id_at
from tests.admin.pages import EVENTS, all_pages, column
from tests.support.people import text_of


def exported(admin, kind, query=""):
    response = admin.get(f"{EVENTS}export.{kind}?{query}")
    assert response.streaming and "attachment" in response["Content-Disposition"]
    text = b"".join(response.streaming_content).decode()
    return list(csv.DictReader(io.StringIO(text)) if kind == "csv" else map(json.loads, text.splitlines()))


def test_dates_are_whole_days_in_the_list_and_in_the_export(root):
    for moment in (
        "2026-03-01T23:59:59",
        "2026-03-02T00:00:00",
        "2026-03-03T23:59:59",
        "2026-03-04T00:00:00",
    ):
        at = datetime.fromisoformat(moment).replace(tzinfo=UTC)
        audit.record(Action.CONNECT, None, detail=moment[8:10], at=at, id=id_at(at))
    queries = {"from=2026-03-02&to=2026-03-03": "03 02", "from=2026-03-04&to=": "04", "to=2026-03-01": "01"}
    for query, days in (queries | {"from=0001-01-01&to=9999-12-31": "04 03 02 01"}).items():
        assert column(root.get(f"{EVENTS}?{query}"), "details") == days.split()
        assert [row["detail"] for row in exported(root, "jsonl", query)] == days.split()
    assert "is not a date" in text_of(root.get(f"{EVENTS}?from=yesterday"))
    assert root.get(f"{EVENTS}export.csv?nothing=1").status_code == 400


def test_a_search_covers_people_agents_and_providers_across_pages_and_batches(root, alice, monkeypatch):
    monkeypatch.setattr("connections.admin.audit_trail._EXPORT_BATCH", 7)
    kinds = [(alice.user, "", "alice"), (None, "alice", ""), (None, "", "alice"), (None, "", "other")] * 20
    events = [
        audit.new_event(Action.CONNECT, who, key, detail=str(n), agent=agent)
        for n, (who, key, agent) in enumerate(kinds)
    ]
    audit.save_all(events)
    expected = [
        event.detail for event in sorted(events, key=lambda e: e.id, reverse=True) if event.agent != "other"
    ]
    assert [
        cell for page in all_pages(root, EVENTS, "?q=alice") for cell in column(page, "details")
    ] == expected
    assert [row["detail"] for row in exported(root, "csv", "q=alice&action__exact=connect")] == expected


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "  =cmd|x", "＝1"])
def test_a_cell_that_starts_like_a_formula_stays_text(root, text):
    audit.record(Action.CONNECT, None, scopes=[text], detail=text, agent=text)
    (row,), (line,) = exported(root, "csv"), exported(root, "jsonl")
    assert row["detail"] == row["agent"] == row["scopes"] == f"'{text}" and line["detail"] == text


def test_an_export_has_nothing_that_a_session_is_checked_against(root, alice, agent, acme):
    acme(api_url="https://api.acme.example")
    agent.granted(alice, "A", delivery="gateway")
    newest = exported(root, "jsonl")[0]
    assert newest["title"] == "Gateway session opened" and "hash" not in json.dumps(newest)


def test_the_server_streams_an_export_and_survives_readers_that_leave(deployment, root):
    audit.save_all([audit.new_event(Action.CONNECT, None, detail="x" * 400) for _ in range(5000)])
    server, url = deployment.serve(), f"{deployment.url}{EVENTS}export.jsonl"
    browser = root.over_http()
    for _ in range(12):  # More than there are database connections.
        browser.get(url, stream=True).close()
    whole = browser.get(url)
    assert whole.headers["Transfer-Encoding"] == "chunked" and len(whole.text.splitlines()) == 5000
    assert "Traceback" not in server.output
    assert requests.get(url, allow_redirects=False).status_code == 302
