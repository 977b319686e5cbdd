import signal
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from django import db
from django.utils import timezone

from connections.models import Connection
from tests.support.people import expire
from tests.support.processes import wait_for

pytestmark = pytest.mark.slow

IMPATIENT = {"DJANGO_SETTINGS_MODULE": "tests.support.impatient_settings"}


def hold_refresh(provider, when):
    """Pause the first refresh `before_token` or `after_token` is issued."""
    arrived, release = threading.Event(), threading.Event()
    setattr(provider, when, lambda form: not arrived.is_set() and (arrived.set(), release.wait(60)))
    return arrived, release


@pytest.mark.parametrize(
    ("moment", "rotates", "survives"),
    [
        ("die-before-call", True, True),
        ("during", True, False),
        ("during", False, True),
        ("die-before-save", True, False),
        ("die-after-save", True, True),
    ],
)
def test_killing_the_lease_holder(askers, deployment, alice, provider, moment, rotates, survives):
    provider.rotates, deployment.env["CAIPE_PROVIDER_TIMEOUT"] = rotates, 1 if moment != "during" else 2
    before = expire(alice.connect("A C"))
    if moment == "during":
        arrived, release = hold_refresh(provider, "after_token")
    (holder,) = askers.start(f"until-answered {moment}")
    if moment == "during":
        assert arrived.wait(60)
        holder.stop()
        release.set()
    assert holder.popen.wait(60) == -signal.SIGKILL

    left = before.reread()
    changes = [
        left.tokens() != before.tokens(),
        left.version != before.version,
        left.expires_at > timezone.now(),
    ]
    assert changes == [moment == "die-after-save"] * 3

    last = askers.results(*askers.start("until-answered"))[-1]
    if survives:
        assert last["token"] != before.tokens().access and not last["expired"]
        assert provider.reach(last["token"]) == ["A", "C"]
    else:
        # The one window: the provider rotated the token, and the process died before it was saved.
        assert last == {"error": "CREDENTIAL_REAUTH_REQUIRED"}
        assert "Needs a relink" in alice.page()


@contextmanager
def database_away(settings):
    server = settings.DATABASE_SERVER
    db.connections.close_all()
    if db.connection.vendor == "sqlite":
        # SQLite has no server to restart; its outage is a writer that keeps the lock.
        with closing(sqlite3.connect(server.name("tests"), isolation_level=None)) as hog:
            hog.execute("BEGIN IMMEDIATE")
            yield
        return
    server.crash()
    try:
        yield
    finally:
        server.start()


def test_a_token_rotated_while_the_database_is_away_is_saved_when_it_returns(
    askers, deployment, alice, provider, settings
):
    deployment.env |= IMPATIENT
    expire(alice.connect())
    arrived, release = hold_refresh(provider, "after_token")
    (asker,) = askers.start("until-answered")
    assert arrived.wait(60)
    with database_away(settings):
        release.set()
        asker.wait_until(lambda: "DATABASE" in asker.output, "the request to fail rather than hang")
    *failures, last = askers.results(asker)
    assert all("token" not in failure for failure in failures)
    assert provider.reach(last["token"]) and not last["expired"]
    assert len(provider.refreshes) == 1
    assert (
        provider.refresh[alice.connection().tokens().refresh].refresh_token
        == alice.connection().tokens().refresh
    )


def test_the_server_answers_503_while_the_database_is_away_and_recovers(
    deployment, alice, provider, settings
):
    deployment.configure(acme=provider.table())
    deployment.serve(**IMPATIENT)
    url = f"{deployment.url}/api/credentials/oauth/acme/connect"
    with alice.over_http() as browser:
        assert browser.get(url, allow_redirects=False).status_code == 302
        with database_away(settings):
            failed = browser.get(url, allow_redirects=False, timeout=60)
        assert (failed.status_code, failed.json()["code"]) == (503, "DATABASE_UNAVAILABLE")
        wait_for(lambda: browser.get(url, allow_redirects=False).status_code == 302, "recovery")


@pytest.mark.parametrize("cause", ["request", "upkeep"])
def test_a_shutdown_waits_for_a_refresh_in_flight(deployment, alice, provider, cause):
    deployment.configure(acme=provider.table())
    before = expire(alice.connect())
    arrived, release = hold_refresh(provider, "after_token")
    server = deployment.serve(CAIPE_UPKEEP_SECONDS=1)
    with alice.over_http() as browser, ThreadPoolExecutor(1) as pool:
        if cause == "request":
            pool.submit(
                browser.post, f"{deployment.url}/connections/{before.pk}/check/", allow_redirects=False
            )
        else:
            Connection.objects.update(renew_at=timezone.now())
        assert arrived.wait(60)
        server.popen.terminate()
        time.sleep(2)
        release.set()
        assert server.popen.wait(60) == 0
    assert alice.connection().version == before.version + 1
