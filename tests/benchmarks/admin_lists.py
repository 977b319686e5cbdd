"""The admin site's pages over many connections and ten times as many events, and the upgrade of that data."""

import time
from datetime import UTC, datetime, timedelta
from statistics import median

import requests

from tests.admin.pages import APPROVALS, CONNECTIONS, EVENTS, USERS

TRIES = 5
LONG_AGO = (datetime.now(UTC) - timedelta(days=60)).date()
# Each with text that it must show.
PAGES = {
    "Connections": (CONNECTIONS, "Healthy</td>"),
    "Connections, searched": (f"{CONNECTIONS}?q=user1234", ">user1234"),
    "Connections, the 10 failing": (f"{CONNECTIONS}?status=failing", "Renewal failing</td>"),
    "Approvals": (APPROVALS, "Active</td>"),
    "Approvals, searched": (f"{APPROVALS}?q=user1234", ">user1234"),
    "Approvals of an agent": (f"{APPROVALS}?agent_name=bench", "Active</td>"),
    "Users, searched": (f"{USERS}?q=user1234", ">user1234"),
    "Connectors with their counts": ("/admin/connectors/connector/", "status=failing"),
    "Audit trail": (EVENTS, ">acme<"),
    "Audit trail, searched": (f"{EVENTS}?q=user1234", ">user1234"),
    "Audit trail, one day": (f"{EVENTS}?from={LONG_AGO}&to={LONG_AGO}", ">acme<"),
    "Audit trail, an agent's rarest action": (f"{EVENTS}?q=agent7&action__exact=disconnect", ">agent7<"),
}


def measure(site):
    events = site.count * 10
    seeding = site.deployment.run("tests.benchmarks.seed_trail", events)
    assert seeding.popen.wait(1800) == 0, seeding.output
    site.serve()
    browser = requests.Session()
    browser.cookies["sessionid"] = (site.folder / "administrator.txt").read_text()

    def milliseconds(path, text):
        started = time.perf_counter()
        page = browser.get(site.deployment.url + path, allow_redirects=False)
        assert page.status_code == 200 and text in page.text, (path, page.status_code)
        return (time.perf_counter() - started) * 1000

    print("| Page | ms |\n|---|--:|")
    for name, page in PAGES.items():
        print(f"| {name} | {median(milliseconds(*page) for _ in range(TRIES)):.0f} |", flush=True)

    started = time.perf_counter()
    with browser.get(f"{site.deployment.url}{EVENTS}export.csv", stream=True) as export:
        lines = sum(chunk.count(b"\n") for chunk in export.iter_content(65536))
    assert lines > events
    print(f"Export: {time.perf_counter() - started:.0f} s, with {site.worker_megabytes():.0f} MB a worker")

    site.server.stop()
    print(f"Upgrade from the first release's tables: {seconds_to_upgrade(site.deployment):.0f} s")


def seconds_to_upgrade(deployment):
    for app in ("broker", "connections", "connectors"):
        deployment.command("migrate", app, "0001")
    started = time.perf_counter()
    assert "audit_indexes" in deployment.command("migrate")
    return time.perf_counter() - started
