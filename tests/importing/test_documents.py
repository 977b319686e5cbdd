"""Each kind of document that CAIPE may hold."""

import uuid
from datetime import timedelta

import pytest
from django.contrib.auth.models import User

from connections.models import AuditEvent, Connection
from connections.token_care.access import valid_token
from tests.importing.conftest import row_of, run_import
from tests.support.caipe_database import ABSENT, ago
from tests.support.commands import maintain


def test_id_choice_and_expiry_are_kept_and_the_source_is_only_read(theirs, provider):
    made = theirs.connect("ann", requestedScopes=["A", "C"], grantedScopes=["C", "A"], profileSummary="@ann")
    before = theirs.everything()
    assert run_import(theirs) == "Imported: 1\n"
    row = row_of("ann")
    assert (str(row.pk), row.requested_scopes, row.reach, row.unticked) == (
        made["id"],
        ["A", "C"],
        ["C", "A"],
        ["B"],
    )
    assert (row.connected_at, row.expires_at, row.account_name) == (
        made["connectedAt"],
        made["expiresAt"],
        "@ann",
    )
    assert (row.tokens().access, row.tokens().refresh, row.renewable) == ("access", "refresh", True)
    assert (row.user.email, row.user.has_usable_password()) == ("ann@example.com", False)
    assert AuditEvent.objects.get().detail == "Moved here from CAIPE."
    assert (theirs.everything(), provider.calls) == (before, [])


def test_a_dry_run_reports_the_same_and_writes_nothing(theirs):
    theirs.connect("ann")
    theirs.connect("ben", access=None)
    dry = run_import(theirs, "--dry-run")
    assert not (User.objects.exists() or Connection.objects.exists() or AuditEvent.objects.exists())
    assert dry.partition("\n")[2] == run_import(theirs)


def test_disconnected_superseded_and_service_accounts_stay_behind(theirs):
    theirs.connect("gone", status="disabled")
    theirs.connect("ann", "relinked away", status="disabled", at=ago(days=3), updatedAt=ago(minutes=1))
    theirs.connect("ann", "older", at=ago(days=1), updatedAt=ABSENT)
    theirs.connect("ann", "latest", at=ago(days=2), updatedAt=ago(hours=1), provider=ABSENT)
    for kind in ("service_account", "team", "organization"):
        theirs.connect("", owner={"type": kind, "id": "ann"})
    output = run_import(theirs)
    assert [row.tokens().access for row in Connection.objects.all()] == ["latest"]
    assert User.objects.count() == 1 and "Error" not in output
    for line in ("2: disconnected", "1: superseded", "3: not a person's"):
        assert line in output


def test_one_that_needs_a_relink_keeps_its_choice_and_hides_an_older_one(theirs):
    theirs.connect("ann", at=ago(days=2))
    theirs.connect("ann", status="needs_reauth", requestedScopes=["B"])
    run_import(theirs)
    assert (row_of("ann").state, row_of("ann").requested_scopes) == ("needs_reauth", ["B"])


@pytest.mark.parametrize("nothing", [ABSENT, None])
def test_an_old_document_lacks_most_fields(theirs, nothing):
    names = ["provider", "renewable", "expiresAt", "connectedAt", "grantedScopes", "requestedScopes"]
    made = theirs.connect("ann", **dict.fromkeys(names, nothing))
    theirs.connect("ben", refresh=None, updatedAt=nothing, **dict.fromkeys(names, nothing))
    theirs.connect("cat", provider=nothing, connectorId="acme")
    assert "Imported: 3" in run_import(theirs)
    ann, ben = row_of("ann"), row_of("ben")
    assert (ann.renewable, ann.expires_at, ann.connected_at) == (True, None, made["updatedAt"])
    assert (ben.renewable, ben.state) == (False, "connected")


@pytest.mark.parametrize(
    ("requested", "granted", "reach"),
    [
        (ABSENT, ABSENT, None),
        ([], [], None),
        (["A"], ABSENT, ["A"]),
        (ABSENT, ["B", "gone-from-our-list"], ["B", "gone-from-our-list"]),
        (["A"], ["A,B"], ["A", "B"]),
        (["A"], ["A", "b\0d"], None),
    ],
)
def test_reach_is_never_understated(theirs, acme, agent, requested, granted, reach):
    acme(scopes=["A"])
    theirs.connect("ann", requestedScopes=requested, grantedScopes=granted)
    assert ("did not record what the token can do" in run_import(theirs)) == (reach is None)
    assert row_of("ann").reach == reach


def test_a_renewal_shows_an_unknown_reach_and_asks_for_no_guessed_scopes(theirs, acme, provider):
    acme(refresh_sends_scope=True)
    reply = provider.issue(["B"])
    theirs.connect(
        "ann", reply["access_token"], reply["refresh_token"], at=ago(hours=2), grantedScopes=ABSENT
    )
    run_import(theirs)
    assert valid_token(row_of("ann")).token.scopes == ["B"]
    assert "scope" not in provider.refreshes[0]


def test_a_pasted_token_has_unknown_reach_and_is_not_tried_as_a_bearer_token(theirs, provider):
    pasted = {"connectorId": "static:acme", "refreshTokenRef": "", "expiresAt": None, "grantedScopes": ABSENT}
    theirs.connect("ann", refresh=None, at=ago(days=9), requestedScopes=["A", "read stuff"], **pasted)
    run_import(theirs)
    maintain()
    row = row_of("ann")
    assert (row.personal, row.reach, row.requested_scopes, row.state) == (True, None, ["A"], "connected")
    assert provider.calls == []


def test_a_token_with_no_known_expiry_gets_the_connectors_assumed_one(theirs, acme):
    acme(assumed_lifetime_seconds=900)
    made = theirs.connect("ann", expiresAt=None)
    run_import(theirs)
    assert row_of("ann").expires_at == made["updatedAt"] + timedelta(seconds=900)


def test_an_idle_connection_is_renewed_by_upkeep_and_one_without_a_refresh_token_is_not(theirs, provider):
    theirs.connect("ann", refresh=provider.issue(["A"])["refresh_token"], at=ago(days=20))
    theirs.connect("ben", refresh=None, renewable=True, at=ago(days=20))
    run_import(theirs)
    assert "connections renewed: 1" in maintain()
    assert (row_of("ann").state, row_of("ben").state) == ("connected", "needs_reauth")


def test_a_connection_whose_connector_is_gone_goes_by_its_provider(theirs):
    theirs.connect("ann", connectorId=str(uuid.uuid4()))
    lost = theirs.connect("ben", connectorId=str(uuid.uuid4()), provider=ABSENT)
    output = run_import(theirs)
    assert row_of("ann") and not row_of("ben")
    assert "there is no connector" in output and lost["id"] in output


@pytest.mark.parametrize(
    "damage",
    [
        {"id": "not a uuid \x1b[2J"},
        {"owner": None},
        {"owner": {"type": "user", "id": {"$ne": ""}}},
        {"owner": {"type": "user", "id": "a\0b"}},
        {"expiresAt": "soon"},
        {"grantedScopes": "A"},
        {"status": "paused"},
        {"accessTokenRef": "nothing"},
    ],
    ids=str,
)
def test_a_damaged_document_is_named_and_the_rest_come_over(theirs, damage):
    bad = theirs.connect("ann", **damage)
    theirs.connect("ben")
    output = run_import(theirs)
    assert "Imported: 1" in output and bad["id"][:10] in output and "Error" in output and "\x1b" not in output
    assert [user.username for user in User.objects.all()] == ["ben"]


def test_two_documents_with_one_id(theirs):
    theirs.connect("ben", id=theirs.connect("ann")["id"])
    assert "another connection here has its id" in run_import(theirs)
    assert Connection.objects.count() == 1


def test_saved_secrets_and_previews_are_left_alone(theirs):
    theirs.write(str(uuid.uuid4()), "a saved secret")
    for name in ("credential_secret_refs", "credential_migration_previews"):
        theirs.database[name].insert_one({"id": "x"})
    assert run_import(theirs) == "Imported: 0\n"


@pytest.mark.once
def test_a_long_list_is_cut_unless_all_is_asked_for(theirs):
    ids = [theirs.connect(f"s{n}", access=None)["id"] for n in range(12)]
    assert "and 2 more" in run_import(theirs)
    output = run_import(theirs, "--verbosity", "2")
    assert all(f"{each}: its access token is missing" in output for each in ids)
