import pytest
from django.contrib.auth.models import User
from django.core.management import CommandError, call_command

from broker.models import Approval
from connections.models import AuditEvent, Connection, PendingRevocation
from tests.admin.pages import APPROVALS, CONNECTIONS, USERS, act
from tests.support.agents import call, code_of
from tests.support.commands import output_of
from tests.support.people import Person, permit, text_of

WAYS = {
    "admin": lambda root, person: text_of(act(root, USERS, "offboard", person.user)),
    "command": lambda root, person: output_of("offboard", person.name),
    "route": lambda root, person: call("post", f"/admin/v1/users/{person.name}/offboard").text,
}


@pytest.mark.parametrize("way", WAYS)
def test_one_step_ends_everything_and_says_what_it_could_not(
    root, alice, bob, agent, configure, provider, way
):
    lasting = provider.table(name="Lasting", scopes=["X"], revocation_url="")
    configure(acme=provider.table(narrowing="separate_grant"), lasting=lasting)
    own = alice.connect().tokens().access
    alice.connect(key="lasting")
    hers, his = agent.granted(alice, "A"), agent.granted(bob, "A")

    said = WAYS[way](root, alice)
    assert "Acme: the token is revoked" in said and "Acme: a token made for an agent is revoked" in said
    assert "Lasting: the token could not be revoked" in said
    assert not provider.reach(own) and not provider.reach(hers["access_token"])
    assert (agent.is_active(hers), agent.is_active(his)) == (False, True)
    assert not Connection.objects.filter(user=alice.user).exists() and Approval.objects.get().user == bob.user
    assert AuditEvent.objects.filter(action="user_offboarded", username="alice").exists()
    assert not User.objects.get(username="alice").is_active
    User.objects.update(is_active=True)
    assert alice.get("/").status_code == 302 and not agent.is_active(hers)


def test_a_provider_that_is_down_is_reported_and_a_repeat_tries_again(alice, provider):
    alice.connect()
    provider.answer("/revoke", 503)
    for expected in (["pending"], ["revoked"], []):
        reply = call("post", "/admin/v1/users/alice/offboard").json()
        assert [token["revocation"] for token in reply["tokens"]] == expected
        provider.behave()
    assert not PendingRevocation.objects.exists()


def test_connectors_that_share_a_grant_are_both_revoked(alice, configure, provider):
    configure(acme=provider.table(), twin=provider.table(name="Twin", scopes=["X"]))
    for key in ("acme", "twin"):
        alice.connect(key=key)
    assert "Tokens revoked: 2. Not revoked: 0." in output_of("offboard", "alice")


def test_an_unknown_user_and_oneself_are_refused(root):
    assert code_of(call("post", "/admin/v1/users/nobody/offboard")) == (404, "NOT_FOUND")
    with pytest.raises(CommandError, match='no user "nobody"'):
        call_command("offboard", "nobody")
    assert "cannot offboard yourself" in text_of(act(root, USERS, "offboard", root.user))


def test_staff_need_the_permission_to_delete_users(alice, provider):
    staff = Person("staff", provider, is_staff=True)
    for permission, stays in (("change_user", True), ("delete_user", False)):
        permit(staff, permission)
        act(staff, USERS, "offboard", alice.user)
        assert User.objects.get(username="alice").is_active is stays


def test_the_command_says_when_no_administrator_is_left(root, alice):
    assert "No administrator is left" not in output_of("offboard", "alice")
    assert "No administrator is left" in output_of("offboard", root.name)


@pytest.mark.parametrize(
    ("path", "action"), [(USERS, "offboard"), (CONNECTIONS, "revoke"), (APPROVALS, "revoke")]
)
def test_an_action_on_something_that_is_no_key_is_refused(root, path, action):
    page = root.post(path, {"action": action, "_selected_action": "x"}, follow=True)
    assert "That is no row of this list" in text_of(page)
