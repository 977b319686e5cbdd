import re
import subprocess
import sys
from pathlib import Path

import pytest
from django.test import Client

from connections.web import JSON_PREFIXES
from tests.caipe.test_routes import all_routes
from tests.support.people import CSRF
from tests.support.processes import ADMIN_KEY, clean_env


def test_every_json_route_is_in_the_document(db):
    routes = {"/" + re.sub(r"<(\w+)>", r"{\1}", route) for route in all_routes()}
    documented = Client().get("/api/openapi.json").json()["paths"].keys()
    assert {route for route in routes if route.startswith(JSON_PREFIXES)} == documented


def test_the_viewer_is_served_from_here(db):
    links = re.findall(r'(?:src|href)="([^"]*)"', Client().get("/api/docs").text)
    assert any("swagger-ui" in link for link in links)
    assert all(link.startswith("/") and Client().get(link).status_code == 200 for link in links)


def test_the_document_has_the_keys_header_and_every_field_of_a_refusal(agent):
    document = Client().get("/api/openapi.json").json()
    schemes, refusal = document["components"]["securitySchemes"], agent.ask("A", user="alice").json()
    assert schemes["AgentKey"]["name"] == schemes["AdminKey"]["name"] == "X-API-Key"
    assert refusal.keys() < document["components"]["schemas"]["Failure"]["properties"].keys()
    documented = document["paths"]["/v1/agent-sessions"]["post"]["responses"]["403"]
    assert documented["content"]["application/json"]["example"].keys() == refusal.keys()


CONFIG = """
[dictionaries.scopes]
values = ["repo", "read:org", "gist", "acme:gliding", "acme:flaring"]
[dictionaries.users]
values = ["alice"]
[dictionaries.providers]
values = ["acme"]
[parameters]
"body.scopes[*]" = { dictionary = "scopes", probability = 0.8 }
"body.user" = { dictionary = "users", probability = 0.8 }
"body.provider_name" = { dictionary = "providers", probability = 0.8 }
"path.provider" = { dictionary = "providers", probability = 0.8 }
"""


@pytest.mark.slow
@pytest.mark.parametrize("caller", ["agent and person", "administrator"])
def test_schemathesis_finds_no_server_error_and_no_undocumented_reply(
    deployment, alice, agent, acme, provider, caller
):
    acme(scopes=(scopes := ["repo", "read:org", "gist"]))
    agent.change(allowed_scopes=[*scopes, "acme:gliding"])
    agent.granted(alice, "repo", "read:org")
    deployment.configure(acme=provider.table(scopes=scopes))
    server = deployment.serve()
    (deployment.folder / "schemathesis.toml").write_text(CONFIG)
    cookies = "; ".join(f"{name}={cookie.value}" for name, cookie in alice.client.cookies.items())
    admin = caller == "administrator"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{deployment.url}/api/openapi.json"]
    command += ["--checks", "not_a_server_error,status_code_conformance,response_schema_conformance"]
    command += ["--include-path-regex" if admin else "--exclude-path-regex", "^/admin/"]
    command += [
        "--seed",
        "1",
        "--max-examples",
        "30",
        "--phases",
        "examples,coverage,fuzzing",
        "--max-redirects",
        "0",
    ]
    for header in (
        f"X-API-Key: {ADMIN_KEY if admin else agent.key}",
        f"Cookie: {cookies}",
        f"X-CSRFToken: {CSRF}",
    ):
        command += ["--header", header]
    result = subprocess.run(
        command, cwd=deployment.folder, env=clean_env(), capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert ("/admin/v1/agents 201" if admin else "/v1/agent-sessions 201") in server.output
    assert "Traceback" not in server.output
