"""The least that a caller can send, and the ways in which HTTP clients send it."""

import json
from urllib.parse import urlencode

import pytest
import requests
from django.test import Client

from connections.models import Identity
from tests.caipe.test_runtimes import claims_of, headers_for
from tests.support.agents import call
from tests.support.databases import free_port


def test_every_route_works_with_only_its_required_inputs(agent, alice, bob, issuer, provider, settings):
    settings.EXCHANGE_AUDIENCE, settings.METRICS_KEY = "runtimes", "metrics"
    token, connection = issuer.token("ann", "runtimes"), alice.connect()
    Identity.objects.create(user=alice.user, issuer=issuer.issuer, subject=claims_of(token)["sub"])
    session, runtime = agent.ask("acme:gliding").json()["session_id"], Client(headers=headers_for(token))
    mine = "/api/credentials"
    calls = {
        "post /admin/v1/agents": lambda m, path: call(m, path, {"agent_id": "new", "allowed_scopes": []}),
        "get /admin/v1/agents": call,
        "get /admin/v1/agents/{agent_id}": call,
        "patch /admin/v1/agents/{agent_id}": lambda m, path: call(m, path, {}),
        "post /admin/v1/agents/{agent_id}/rotate-key": call,
        "delete /admin/v1/agents/{agent_id}": call,
        "post /v1/agent-sessions": lambda m, path: call(m, path, {"scopes": ["acme:gliding"]}, agent.key),
        "get /v1/agent-sessions/{session_id}": call,
        "delete /v1/agent-sessions/{session_id}": call,
        "post /v1/scope-checks": lambda m, path: call(m, path, {"requirements": {}}, agent.key),
        "get /.well-known/jwks.json": call,
        "get /healthz": call,
        "get /metrics": lambda m, path: call(m, path, key="metrics"),
        f"post {mine}/exchange": lambda m, path: runtime.post(path, {"provider": "acme"}, "application/json"),
        f"get {mine}/inject/{{provider}}": lambda m, path: runtime.get(path),
    }
    client = {"client_id": agent.id, "client_secret": agent.key}
    link = agent.ask("A", user="alice").json()["consent_url"].split("/")[-2]
    calls |= {
        "get /v1/consent-requests/{request_id}": lambda m, path: call(m, path, key=agent.key),
        "post /admin/v1/users/{username}/offboard": call,
        "get /.well-known/oauth-authorization-server": call,
        "get /.well-known/openid-configuration": call,
    }
    forms = {"token": "grant_type=client_credentials", "introspect": "token=x", "revoke": "token=x"}
    for name, form in forms.items():
        calls[f"post /oauth/{name}"] = lambda m, path, form=form: Client().post(
            path, f"{form}&{urlencode(client)}", "application/x-www-form-urlencoded"
        )
    by_a_person = ["oauth-connectors", "connections", "oauth/{provider}/connect", "oauth/{provider}/callback"]
    for route in [
        *(f"get {mine}/{path}" for path in by_a_person),
        f"delete {mine}/connections/{{connection_id}}",
    ]:
        calls[route] = lambda m, path: getattr(alice, m)(path)
    documented = Client().get("/api/openapi.json").json()["paths"]
    assert calls.keys() == {f"{method} {path}" for path, methods in documented.items() for method in methods}
    values = {"agent_id": "new", "session_id": session, "provider": "acme", "connection_id": connection.pk}
    values |= {"request_id": link, "username": bob.name}
    statuses = {route: send(*route.format(**values).split()).status_code for route, send in calls.items()}
    assert {route: status for route, status in statuses.items() if status >= 400} == {}


def test_the_list_of_agents_still_bounds_its_limit(agent):
    assert [call("get", f"/admin/v1/agents?limit={limit}").status_code for limit in (0, 1, 501)] == [
        400,
        200,
        400,
    ]


@pytest.mark.once
@pytest.mark.parametrize("interface", ["asgi", "wsgi"])
def test_a_chunked_body_is_read_under_the_same_limit(deployment, agent, provider, interface):
    deployment.configure(acme=provider.table())
    url = f"http://127.0.0.1:{(port := free_port())}"
    deployment.run(
        "granian", "--interface", interface, "--port", port, f"caipe.{interface}:application"
    ).wait_for_url(f"{url}/healthz")

    def send(padding):
        chunks = iter([json.dumps({"scopes": ["acme:gliding"]}).encode(), b" " * padding])
        return requests.post(f"{url}/v1/agent-sessions", chunks, headers={"X-API-Key": agent.key}).status_code

    assert (send(1), send(1024 * 1024)) == (201, 413)
