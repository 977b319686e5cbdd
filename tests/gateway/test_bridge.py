"""Django's routes behind the ASGI entry."""

import pytest
import requests

from tests.support.agents import call

MEGABYTE = 2**20


def test_routes_take_a_chunked_body_under_the_same_limit(server, agent, shared_server):
    url, headers = f"{shared_server.deployment.url}/v1/scope-checks", {"X-API-Key": agent.key}
    assert requests.post(url, iter([b'{"requirements":', b" {}}"]), headers=headers).json() == {"results": {}}
    assert requests.post(url, iter([b" " * MEGABYTE, b"{}"]), headers=headers).status_code == 413


@pytest.mark.parametrize(
    ("body", "key"),
    [
        ('{"scopes": ["nope"]}', None),
        ('{"scopes": ["A"], "user": "a", "agent_id": "b"}', None),
        ("{", None),
        ('{"scopes": 1}', None),
        ('{"scopes": ["A"]}', "wrong"),
    ],
)
def test_the_shortcut_for_sessions_answers_as_django_does(server, agent, shared_server, body, key):
    url = f"{shared_server.deployment.url}/v1/agent-sessions"
    served = requests.post(url, body, headers={"X-API-Key": key or agent.key})
    in_process = call("post", "/v1/agent-sessions", body, key or agent.key)
    assert (served.status_code, served.json()) == (in_process.status_code, in_process.json())
    assert {name: served.headers.get(name) for name in in_process.headers} == dict(in_process.headers)
