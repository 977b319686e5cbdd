import pytest
import requests

from caipe.demo.connector import connectors_toml
from connections.models import AuditEvent, Connection
from tests.support.agents import Robot
from tests.support.databases import free_port
from tests.support.processes import wait_for

pytestmark = [pytest.mark.once, pytest.mark.slow]


def test_one_agent_reads_and_another_writes_through_a_token_that_cannot_be_narrowed(
    deployment, notes, open_tab
):
    deployment.configure(connectors_toml(notes.url, narrowing="none"))
    replicas = [f"http://127.0.0.1:{port}" for port in (deployment.port, free_port())]
    for url, server in [(url, deployment.serve(url.rpartition(":")[2], wait=False)) for url in replicas]:
        server.wait_for_url(f"{url}/healthz")
    tab, received, scopes = open_tab(), [], ["notes:read", "notes:write"]

    def send(method, url, key, **options):
        response = requests.request(method, url, headers={"Authorization": f"Bearer {key}"}, **options)
        received.append(f"{response.headers} {response.text}")
        return response

    def ask(agent, *scopes):
        body = {"user": "alice", "scopes": scopes, "delivery": "gateway"}
        return send("POST", f"{deployment.url}/v1/agent-sessions", agent.key, json=body).json()

    def can(session, replica=0):
        url = session["gateway_url"].replace(replicas[0], replicas[replica]) + "/notes"
        return [
            send(method, url, session["gateway_token"]).status_code for method in ("GET", "POST", "DELETE")
        ]

    tab.page.goto("/")
    tab.sign_in()
    tab.press("Connect Demo Notes")
    tab.allow_at_provider()
    tab.sees("Demo Notes is connected")
    assert len(Connection.objects.get().reach) == 4

    reader = Robot("reader", scopes, description="Sums up your notes.", gateway_only=True)
    tab.page.goto(ask(reader, "notes:read")["consent_url"])
    tab.sees("It never sees your Demo Notes token")
    tab.inspect("consent-gateway-only")
    tab.press("Approve")
    tab.sees("reader may use notes:read")

    writer = Robot("writer", scopes, description="Writes down what you dictate.")
    tab.page.goto(ask(writer, "notes:write")["consent_url"])
    assert "never sees" not in tab.page.content()
    tab.inspect("consent-gateway")
    tab.press("Approve")
    tab.sees("writer may use notes:write")

    tab.page.goto(ask(eager := Robot("eager", scopes), *scopes)["consent_url"])
    tab.page.get_by_label("Read only").check()
    tab.press("Approve")
    tab.sees("to read only")

    reading, writing, limited = ask(reader, "notes:read"), ask(writer, "notes:write"), ask(eager, *scopes)
    for replica in (0, 1):
        assert can(reading, replica) == can(limited, replica) == [200, 403, 403]
        assert can(writing, replica) == [403, 200, 403]
    tab.page.reload()
    tab.sees("It never sees your token")
    tab.inspect("agents-gateway")

    tab.press("Revoke writer at Demo Notes")
    tab.sees("refused from now on")
    assert can(writing, 1) == can(writing, 0) == [401] * 3
    assert can(reading, 1) == [200, 403, 403]
    wait_for(lambda: AuditEvent.objects.filter(action="gateway_read").exists(), "the batch")
    tab.press("Activity", "link")
    tab.sees("POST /notes: 200")
    tab.sees("GET /notes: 200")
    tab.inspect("activity-gateway")

    tokens = Connection.objects.get().tokens()
    assert (
        "Buy milk" in str(received)
        and tokens.access not in str(received)
        and tokens.refresh not in str(received)
    )
