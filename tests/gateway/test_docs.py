import json
import subprocess
import sys
import tomllib

import pytest

from connectors.config import build_provider
from connectors.environment import Environment
from connectors.route_rules.route import Route
from tests.caipe.test_docs import matches
from tests.support.docs import code_blocks
from tests.support.processes import ROOT, clean_env


@pytest.mark.needs("curl")
def test_the_examples_run_as_printed(session, agent, api, shared_server):
    session("repo", key="github", read_only=True)
    api.answer(200, {"name": "plans", "url": f"{api.url}/repos/acme/plans"})
    url, checked = shared_server.deployment.url, []
    env = {"BROKER": url, "CAIPE_URL": url, "AGENT_KEY": agent.key, "CAIPE_AGENT_KEY": agent.key}
    for language, text in code_blocks("gateway.md"):
        if language == "sh":
            reply = json.loads(subprocess.check_output(["sh", "-c", text], env=clean_env(**env)))
            env |= {name.upper(): value for name, value in reply.items() if name.startswith("gateway_")}
        elif language == "json":
            checked.append(matches(json.loads(text), reply))
        elif language == "python":
            checked.append(
                subprocess.check_output([sys.executable, "-c", text], env=clean_env(**env)) == b"plans\n"
            )
        else:
            acme = build_provider("acme", tomllib.loads(text)["connectors"]["acme"], Environment({}))
            checked.append(acme.route_table.ruling("POST", "/notes/search").reads)
    assert checked == [True] * 5
    assert [
        name for name in Route.model_fields if f"`{name}`" not in (ROOT / "docs/gateway.md").read_text()
    ] == []
