import json

import pytest
from django.core.management import CommandError

from broker.models import Agent
from tests.support.agents import call
from tests.support.commands import output_of
from tests.support.processes import caipe


def test_add_agent_prints_only_a_key_that_works(acme):
    options = [
        "--scopes",
        "A,B",
        "ci:run",
        "--providers",
        "acme",
        "--gateway-only",
        "--description",
        "Helps.",
    ]
    key = output_of("add_agent", "new", *options).strip()
    assert call("post", "/v1/agent-sessions", {"scopes": ["ci:run"]}, key).status_code == 201
    agent = Agent.objects.get()
    assert (agent.allowed_scopes, agent.providers, agent.gateway_only) == (
        ["A", "B", "ci:run"],
        ["acme"],
        True,
    )


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["helper"], "exists already"),
        (["a b"], "agent_id is"),
        (["new", "--providers", "x"], "no connector x"),
    ],
)
def test_add_agent_names_a_mistake(agent, arguments, says):
    with pytest.raises(CommandError, match=says):
        output_of("add_agent", *arguments)


@pytest.mark.once
def test_add_agent_can_be_the_first_command(tmp_path):
    env = {"GITHUB_CLIENT_ID": "id", "GITHUB_CLIENT_SECRET": "secret"}
    result = caipe("add_agent", "a", "--scopes", "read:orgs", "--providers", "github", cwd=tmp_path, **env)
    assert result.stdout.startswith("caipe_") and len(result.stdout.split()) == 1, result.stderr
    assert "read:org" in result.stderr


def test_list_user_scopes_shows_approvals(agent, alice, acme):
    acme(api_url="https://api.acme.example")
    agent.granted(alice, "A")
    agent.granted(alice, "B", delivery="gateway", read_only=True)
    assert "  agent helper (token or gateway): A\n  agent helper (read only): B\n" in output_of(
        "list_user_scopes", "alice"
    )
    (row,) = json.loads(output_of("list_user_scopes", "alice", "--json"))
    assert row["agents"][1] == {"agent_id": "helper", "access": "read_only", "scopes": ["B"]}
