import pytest
from django.contrib.auth.models import User
from django.utils import timezone

from broker.models import Agent, Approval
from connections.admin.large_lists import LargeList
from connections.models import Connection, Identity
from tests.admin.pages import APPROVALS, CONNECTIONS, EVENTS, USERS, act, all_pages, column
from tests.support.agents import Robot
from tests.support.people import Person, permit, text_of
from tests.support.seeding import seed_approved, seed_connections


def test_connections_are_found_and_no_page_shows_a_token(root, alice, bob, agent, provider, acme):
    acme(narrowing="separate_grant")
    hers = alice.connect()
    agent.granted(alice, "A")
    provider.account = "Robert"
    bob.connect()
    searches = {
        "": ["bob", "alice"],
        "ALI": ["alice"],
        "Robert": ["bob"],
        str(hers.pk): ["alice"],
        "x' \"(*": [],
    }
    searches["Acme"] = searches[""]
    assert {q: column(root.get(CONNECTIONS, {"q": q}), "person") for q in searches} == searches
    assert column(root.get(APPROVALS, {"q": "helper"}), "person") == ["alice"]
    secrets = [*provider.secrets, *(row.sealed for row in Connection.objects.all())]
    for path in (
        CONNECTIONS,
        f"{CONNECTIONS}{hers.pk}/change/",
        APPROVALS,
        f"{APPROVALS}{Approval.objects.get().pk}/change/",
    ):
        page = root.get(path)
        assert "alice" in text_of(page) and not [secret for secret in secrets if secret in page.text]


def test_the_status_filter_the_column_and_the_connectors_counts_agree(root, provider, configure):
    configure(acme=provider.table(), gone=provider.table(name="Gone"))
    rows = seed_connections(6, lambda: provider.issue(["A"]))
    changes = [
        {"failures": 2},
        {"status": "needs_reauth"},
        {"renewable": False, "expires_at": timezone.now()},
    ]
    for row, change in zip(rows, [*changes, {"renewable": False, "expires_at": None}], strict=False):
        Connection.objects.filter(pk=row.pk).update(**change)
    seed_connections(1, lambda: provider.issue(["A"]), key="gone", first=6)
    configure(acme=provider.table())
    expected = {
        "connected": ["Healthy"] * 3,
        "failing": ["Renewal failing"],
        "needs_reauth": ["Needs a relink"] * 2,
        "disabled": ["Turned off"],
    }
    assert {
        status: column(root.get(CONNECTIONS, {"status": status}), "health") for status in expected
    } == expected
    listed = root.get("/admin/connectors/connector/")
    assert [column(listed, name) for name in ("healthy", "failing", "need_a_relink")] == [
        ["3", "0"],
        ["1", "0"],
        ["2", "0"],
    ]
    page = text_of(root.get("/admin/connectors/connector/acme/change/"))
    assert "Connections: 6 Healthy: 3 Renewal failing: 1 Need a relink: 2" in page


def test_approvals_show_their_status_and_filter_by_agent(root, alice, agent):
    agent.granted(alice, "A", "B")
    alice.approve(Robot("stuck", ["A"]).ask("A", user="alice"))
    for name, status in {"helper": "Active", "stuck": "Blocked"}.items():
        assert column(root.get(APPROVALS, {"agent_name": name}), "status") == [status]


@pytest.mark.parametrize("size", [1, 2, 3])
def test_paging_shows_every_row_once(root, agent, provider, monkeypatch, size):
    monkeypatch.setattr(LargeList, "list_per_page", size)
    rows = seed_approved(4, provider, agent)
    for name in "xy":
        fields = {"user": rows[2].user, "connector_id": "acme", "account_stamp": rows[2].account_stamp}
        Approval.objects.create(agent=Agent.objects.create(agent_id=name, key_hash=name), **fields)
    Identity.objects.bulk_create(
        Identity(user=row.user, issuer="i", subject=row.user.username) for row in rows
    )

    def listed(path, field):
        return [cell for page in all_pages(root, path) for cell in column(page, field)]

    assert listed(APPROVALS, "person") == [f"user{n}" for n in (3, 2, 2, 2, 1, 0)]
    assert listed(USERS, "username") == ["root", "user0", "user1", "user2", "user3"]
    assert listed("/admin/connections/identity/", "subject") == listed(CONNECTIONS, "person")


@pytest.mark.parametrize("path", [CONNECTIONS, APPROVALS, EVENTS, USERS])
@pytest.mark.parametrize(
    "query", ["after=x", "after=" + "9" * 40, "o=2&p=9", "status=x", "q=%ED%A0%80", "nothing=1"]
)
def test_an_odd_address_is_no_server_error(root, path, query):
    assert root.get(f"{path}?{query}", follow=True).status_code == 200


def test_revoking_a_connection_asks_first_and_tells_the_person(root, alice, agent, provider):
    session, connection = agent.granted(alice, "A"), alice.connection()
    assert "alice's connection to Acme" in text_of(act(root, CONNECTIONS, "revoke", connection, confirmed=""))
    assert agent.is_active(session)
    assert "Acme: the token is revoked." in text_of(act(root, CONNECTIONS, "revoke", connection))
    assert not agent.is_active(session) and not provider.reach(session["access_token"])
    assert "The administrator root did this." in text_of(alice.get("/activity/"))


def test_revoking_an_approval_leaves_the_connection(root, alice, agent):
    session = agent.granted(alice, "A")
    assert "that works until it expires" in text_of(act(root, APPROVALS, "revoke", Approval.objects.get()))
    assert not agent.is_active(session) and alice.connection()


def test_staff_who_may_only_view_cannot_revoke_offboard_or_export(alice):
    viewer, connection = Person("viewer", is_staff=True), alice.connect()
    permit(viewer, "view_connection", "view_user")
    assert [viewer.get(page).status_code for page in (CONNECTIONS, USERS)] == [200, 200]
    act(viewer, CONNECTIONS, "revoke", connection)
    act(viewer, USERS, "offboard", alice.user)
    assert alice.connection() and viewer.get(f"{EVENTS}export.csv").status_code == 403


def test_users_and_agents_that_have_connections_and_approvals_can_still_be_deleted(root, alice, bob, agent):
    for person in (alice, bob):
        agent.granted(person, "A")
    root.post(f"{USERS}{alice.user.pk}/delete/", {"post": "yes"})
    root.post(f"/admin/broker/agent/{Agent.objects.get().pk}/delete/", {"post": "yes"})
    assert not User.objects.filter(username="alice").exists() and not Agent.objects.exists()
    assert root.post(f"{CONNECTIONS}{bob.connection().pk}/delete/", {"post": "yes"}).status_code == 403
