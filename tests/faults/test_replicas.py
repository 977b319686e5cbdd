"""What must hold across workers and replicas."""

import json
from concurrent.futures import ThreadPoolExecutor

import requests
from prometheus_client.parser import text_string_to_metric_families

from tests.support.agents import call
from tests.support.databases import free_port
from tests.support.people import expire


def ask(url, agent, **body):
    body = body or {"user": "alice", "scopes": ["A"]}
    return requests.post(f"{url}/v1/agent-sessions", json=body, headers={"X-API-Key": agent.key})


def test_each_kind_of_revocation_holds_on_the_very_next_request_everywhere(
    deployment, agent, alice, acme, provider
):
    deployment.configure(acme=provider.table())
    urls = [f"http://127.0.0.1:{port}" for port in (deployment.port, free_port())]
    for url in urls:
        deployment.serve(url.rpartition(":")[2], workers=2)
    endings = [
        lambda: alice.revoke(agent),
        alice.disconnect,
        lambda: agent.change(allowed_scopes=[]),
        lambda: acme(scopes=["B"], implies={"A": []}),
        lambda: call("post", f"{agent.path}/rotate-key"),
    ]
    for end in endings:
        acme()
        agent.change(allowed_scopes=["A"])
        agent.granted(alice, "A")
        assert {ask(url, agent).status_code for url in urls * 8} == {201}
        end()
        assert {ask(url, agent).status_code for url in urls * 8} <= {401, 403}


def test_metrics_add_up_across_workers_and_logs_can_be_json(deployment, agent, alice, provider):
    agent.granted(alice, "A")
    expire(alice.connection())
    deployment.configure(acme=provider.table())
    (temporary := deployment.folder / "tmp").mkdir()
    server = deployment.serve(
        workers=2, CAIPE_METRICS_KEY="scrape", CAIPE_LOG_FORMAT="json", TMPDIR=temporary
    )
    bodies = [{}, {"scopes": ["acme:gliding"]}, {"scopes": ["nope"]}]
    rounds = 0
    # Until both workers have taken part.
    while rounds == 0 or (len(list(temporary.glob("*/counter_*"))) < 2 and rounds < 500):
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(lambda body: ask(deployment.url, agent, **body), bodies * 10))
        rounds += 10
    assert len(list(temporary.glob("*/counter_*"))) == 2

    url = f"{deployment.url}/metrics"
    assert requests.get(url, headers={"Authorization": f"Bearer {agent.key}"}).status_code == 401
    text = requests.get(url, headers={"Authorization": "Bearer scrape"}).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(sample.name, *sorted(sample.labels.values())): sample.value for sample in samples}
    assert values["caipe_releases_total", "acme"] == values["caipe_releases_total", ""] == rounds
    assert values["caipe_refusals_total", "SCOPE_NOT_ALLOWED"] == rounds
    assert values["caipe_refreshes_total", "acme", "ok"] == 1
    assert values["caipe_request_seconds_count", "/v1/agent-sessions"] == 3 * rounds

    requests.get(f"{deployment.url}/x%0A%1Bforged?code=hush")
    server.popen.terminate()
    assert server.popen.wait(60) == 0
    last = json.loads([line for line in server.output.splitlines() if line.startswith("{")][-1])
    assert (last["logger"], last["path"], last["status"]) == ("caipe.access", "/x\n\x1bforged", 404)
    assert "hush" not in server.output
    assert list(temporary.iterdir()) == []
