"""A second run, after something has changed on either side."""

import signal

import pytest
from django.contrib.auth.models import User

from broker.models import Approval
from caipe.importing import saving
from connections.models import AuditEvent, Connection, Identity, ImportedConnection, PendingRevocation
from connections.token_care.access import valid_token
from tests.importing.conftest import row_of, run_import
from tests.support.caipe_database import ISSUER, ago
from tests.support.people import expire


@pytest.fixture
def ann(alice):
    """She is alice here."""
    Identity.objects.create(user=alice.user, issuer=ISSUER, subject="ann")
    return alice


@pytest.fixture
def imported(theirs, ann, provider):
    reply = provider.issue(["A"])
    made = theirs.connect("ann", reply["access_token"], reply["refresh_token"])
    run_import(theirs)
    return made


def test_nothing_changes_if_nothing_has(theirs, imported):
    theirs.change(imported, updatedAt=ago(seconds=0))
    assert "1: already imported" in run_import(theirs)
    assert (row_of("ann").version, AuditEvent.objects.count()) == (1, 1)


@pytest.mark.parametrize("died_here", [False, True])
def test_what_caipe_has_renewed_since_is_brought_up_to_date(
    theirs, imported, ann, agent, provider, died_here
):
    agent.granted(ann, "A")
    theirs.renew(imported, "new access", "new refresh")
    if died_here:
        provider.end_all_grants()
        expire(row_of("ann"))
        ann.check()
        assert row_of("ann").state == "needs_reauth"
    assert "Brought up to date: 1" in run_import(theirs)
    assert agent.ask("A", user="alice").json()["access_token"] == "new access"
    assert "already imported" in run_import(theirs)


@pytest.mark.parametrize("change", ["refresh", "relink"])
def test_a_newer_connection_here_is_never_overwritten(theirs, imported, ann, change):
    theirs.renew(imported, "stale", "stale", at=ago(minutes=1))
    if change == "refresh":
        valid_token(expire(row_of("ann")))
    else:
        ann.connect("B")
        theirs.renew(imported, "later, but of the old grant", "stale")
    before = row_of("ann").sealed
    assert "has a newer connection here" in run_import(theirs)
    assert row_of("ann").sealed == before


@pytest.mark.parametrize("ending", ["disconnect", "deletion"])
def test_what_was_ended_here_does_not_come_back(theirs, imported, ann, ending):
    ann.disconnect() if ending == "disconnect" else ann.user.delete()
    AuditEvent.objects.all().delete()
    theirs.renew(imported, "new", "new")
    assert "disconnected or removed here since" in run_import(theirs)
    assert not Connection.objects.exists() and User.objects.exists() == (ending == "disconnect")


def test_a_disconnect_here_outranks_an_earlier_connect_there(theirs, ann):
    theirs.connect("ann")
    ann.connect()
    ann.disconnect()
    run_import(theirs)
    assert not row_of("ann")


def test_a_disconnect_there_removes_the_copy_and_a_relink_replaces_it(theirs, imported):
    theirs.change(imported, status="disabled")
    assert "since been disconnected in CAIPE: 1" in run_import(theirs) and not row_of("ann")
    for minutes in (5, 2):
        theirs.change(imported, status="disabled")
        imported = theirs.connect("ann", at=ago(minutes=minutes))
        run_import(theirs)
        assert str(row_of("ann").pk) == imported["id"]
    assert not PendingRevocation.objects.exists()


@pytest.mark.parametrize("approved", [False, True])
def test_an_older_connection_here_gives_way_unless_agents_rest_on_it(theirs, ann, agent, approved):
    ours = ann.connect("A")
    if approved:
        agent.granted(ann, "A")
    made = theirs.connect("ann", at=ago(seconds=-5))
    run_import(theirs)
    assert str(row_of("ann").pk) == (str(ours.pk) if approved else made["id"])
    assert Approval.objects.exists() == approved


@pytest.mark.parametrize(
    "step",
    [(Identity.objects, "bulk_create"), (saving._insert_connections, "many"), (saving, "record")],
    ids=list("abc"),
)
def test_a_crash_between_any_two_writes_is_completed(theirs, monkeypatch, step):
    theirs.connect_many(3)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(*step, lambda *arguments: 1 / 0)
        run_import(theirs)
    assert "Error" not in run_import(theirs)
    assert sorted(user.username for user in User.objects.all()) == ["s0", "s1", "s2"]
    assert Connection.objects.count() == ImportedConnection.objects.count() == 3


def test_a_sign_in_during_the_batch_is_no_failure(transactional_db, theirs, monkeypatch):
    theirs.connect_many(2)
    add_users = saving.add_users

    def after_a_sign_in(issuer, people):
        user, _ = User.objects.get_or_create(username="early")
        Identity.objects.get_or_create(user=user, issuer=issuer, subject="s1")
        return add_users(issuer, people)

    monkeypatch.setattr(saving, "add_users", after_a_sign_in)
    assert "Imported: 2" in run_import(theirs)
    assert row_of("s1").user.username == "early"


def test_a_kill_half_way_and_an_interrupt(deployment, theirs, provider):
    count = 3000
    theirs.connect_many(count)
    deployment.configure(acme=provider.table())
    arguments = ("import_caipe", "--from", theirs.url, "--issuer", ISSUER)
    for sign in (signal.SIGKILL, signal.SIGINT):
        before = Connection.objects.count()
        process = deployment.run("caipe", *arguments)
        process.wait_until(lambda before=before: Connection.objects.count() > before, "a batch")
        process.stop(sign)
        assert Connection.objects.count() < count
    assert "Stopped early" in process.output and "Traceback" not in process.output
    assert f"{count} of {count} connections" in deployment.command(*arguments)
    assert User.objects.count() == Identity.objects.count() == ImportedConnection.objects.count() == count
    names = dict(User.objects.values_list("pk", "username"))
    tokens = {names[row.user_id]: row.tokens().refresh for row in Connection.objects.all()}
    assert tokens == {f"s{n}": f"r{n}" for n in range(count)}
