import re

import pytest

from broker.models import Agent, Approval
from connections.models import AuditEvent, Connection
from tests.connections.test_disconnect import retry_now
from tests.support.agents import Robot, call, code_of
from tests.support.people import text_of

AGENTS = "/admin/v1/agents"


def test_the_key_is_shown_once_and_stored_hashed(acme):
    fields = {"agent_id": "ops", "allowed_scopes": ["A"], "description": "Ops", "providers": ["acme"]}
    created = call("post", AGENTS, fields).json()
    key = created.pop("api_key")
    assert created == fields | {
        "allow_broader_token": False,
        "gateway_only": False,
        "user_token_audience": None,
        "created_at": created["created_at"],
    }
    assert call("get", f"{AGENTS}/ops").json() == created
    assert key not in str([*Agent.objects.values(), *AuditEvent.objects.values()])
    assert code_of(call("post", AGENTS, fields)) == (409, "CONFLICT")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"agent_id": "x"}, "allowed_scopes: is required"),
        ({"agent_id": "a/b", "allowed_scopes": []}, "agent_id is 1 to 100"),
        ({"agent_id": "x", "allowed_scopes": "A"}, "allowed_scopes: Input should be a valid list"),
        ({"agent_id": "x", "allowed_scopes": ["a b"]}, '"a b" is not a scope name'),
        ({"agent_id": "x", "allowed_scopes": ['a"\r\n']}, "is not a scope name"),
        ({"agent_id": "x", "allowed_scopes": ["a"] * 501}, "at most 500"),
        ({"agent_id": "x", "allowed_scopes": ["a" * 513]}, "limit is 512"),
        ({"agent_id": "x", "allowed_scopes": [], "provider": ["acme"]}, "provider: there is no such field"),
        (
            {"agent_id": "x", "allowed_scopes": [], "providers": ["acne"]},
            "no connector acne. Choose from acme",
        ),
        ({"agent_id": "x", "allowed_scopes": [], "allow_broader_token": "no"}, "valid boolean"),
        ("agent_id=x", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "the body: must be a JSON object"),
        ("", "the body: is required"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_wrong_agent_is_refused_with_the_cause(acme, body, cause):
    response = call("post", AGENTS, body)
    assert code_of(response) == (400, "VALIDATION_ERROR")
    assert cause in response.json()["error"]
    assert not Agent.objects.exists()


def test_the_routes_need_the_key_and_are_off_without_one(acme, settings):
    assert code_of(call("get", AGENTS, key="wrong")) == (401, "UNAUTHORIZED")
    settings.ADMIN_API_KEY = ""
    assert code_of(call("get", AGENTS, key="")) == (404, "NOT_FOUND")


def test_the_list_is_paged(acme):
    for name in "cab":
        Robot(name, [])
    first = call("get", f"{AGENTS}?limit=2").json()
    second = call("get", f"{AGENTS}?limit=2&after={first['next']}").json()
    assert [agent["agent_id"] for agent in first["agents"] + second["agents"]] == ["a", "b", "c"]
    assert second["next"] is None


def test_a_patch_changes_only_what_it_names(agent):
    agent.change(description="$description")
    stored = call("get", agent.path).json()
    assert (stored["description"], len(stored["allowed_scopes"])) == ("$description", 5)


def test_a_new_key_replaces_the_old_at_once(agent):
    new = call("post", f"{agent.path}/rotate-key").json()["api_key"]
    assert agent.ask("acme:gliding").status_code == 401
    agent.key = new
    assert agent.ask("acme:gliding").status_code == 201


def test_shrinking_ends_just_the_sessions_affected_and_for_good(agent, alice):
    sessions = [agent.ask("acme:gliding").json(), agent.ask("acme:flaring").json(), agent.granted(alice, "A")]
    agent.change(allowed_scopes=["acme:flaring"])
    assert [agent.is_active(session) for session in sessions] == [False, True, False]
    agent.change(allowed_scopes=["acme:flaring", "acme:gliding", "A"])
    assert [agent.is_active(session) for session in sessions] == [False, True, False]
    assert agent.is_active(agent.ask("acme:gliding").json())


def test_removal_ends_sessions_approvals_and_held_grants(agent, alice, acme, provider):
    acme(narrowing="separate_grant")
    alice.connect()
    sessions = [agent.ask("acme:gliding").json(), agent.granted(alice, "A")]
    assert call("delete", agent.path).json() == {"status": "deleted"}
    assert agent.ask("acme:gliding").status_code == 401
    successor = Robot(agent.id, ["A", "acme:gliding"])
    assert not any(map(successor.is_active, sessions))
    assert successor.ask("A", user="alice").status_code == 403
    retry_now()
    assert provider.reach(sessions[1]["access_token"]) is None
    assert (Approval.objects.count(), Connection.objects.count()) == (0, 1)


class TestAdminSite:
    BASE = "/admin/broker/agent/"

    @staticmethod
    def works(page, scope):
        key = re.search(r"caipe_[\w-]{43}", page.text)[0]
        return call("post", "/v1/agent-sessions", {"scopes": [scope]}, key).status_code == 201

    def test_add_change_rotate_and_delete(self, root):
        added = root.post(f"{self.BASE}add/", {"agent_id": "ops", "allowed_scopes": "x:one,\nx:two"})
        assert self.works(added, "x:two")
        agent = Agent.objects.get()
        assert (agent.allowed_scopes, agent.providers) == (["x:one", "x:two"], None)
        assert "x:one x:two" in text_of(root.get(f"{self.BASE}{agent.pk}/change/"))

        root.post(f"{self.BASE}{agent.pk}/change/", {"allowed_scopes": "x:one", "providers": "acme"})
        assert self.works(added, "x:one") and not self.works(added, "x:two")
        rotated = root.post(self.BASE, {"action": "rotate_keys", "_selected_action": agent.pk})
        assert self.works(rotated, "x:one") and not self.works(added, "x:one")
        root.post(f"{self.BASE}{agent.pk}/delete/", {"post": "yes"})
        assert not Agent.objects.exists()
        assert AuditEvent.objects.filter(action="agent_change", username="root").count() == 4

    @pytest.mark.parametrize(
        ("fields", "cause"),
        [({"agent_id": "helper"}, "already exists"), ({"agent_id": "a b"}, "agent_id is 1 to")],
    )
    def test_a_wrong_agent_is_refused_with_the_cause(self, root, agent, fields, cause):
        assert cause in text_of(root.post(f"{self.BASE}add/", fields))


def test_all_agents_share_one_cached_catalog(agent):
    Robot("another", [])
    assert len(set(Agent.objects.values_list("cache_stamp", flat=True))) == 1
