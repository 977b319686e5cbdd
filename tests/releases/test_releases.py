"""What each release stored still opens, and what it offered is still offered."""

import copy
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import jwt
import pytest
import requests
from django.test import Client

from tests.support.deployment import Deployment
from tests.support.people import CSRF

pytestmark = pytest.mark.once
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/facts.json"))
REFRESH_TOKENS = (
    "import json; print(json.dumps(sorted(c.tokens().refresh for c in Connection.objects.all())))"
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def row_counts(path):
    with closing(sqlite3.connect(path)) as database:
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] for name in tables}


def test_its_database_opens_whole_after_migrating(release, tmp_path, request):
    facts, path = json.loads((release / "facts.json").read_text()), tmp_path / "old.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((release / "database.sql").read_text())
    before, deployment = row_counts(path), Deployment(tmp_path, f"sqlite:///{path}")
    request.addfinalizer(deployment.stop)
    deployment.env |= facts["env"] | {"CAIPE_UPKEEP_SECONDS": 0}
    deployment.configure(**facts["connectors"])
    deployment.serve()
    after = row_counts(path)
    assert [table for table, count in before.items() if after.get(table, 0) < count] == []

    def ask(**body):
        url = f"{deployment.url}/v1/agent-sessions"
        return requests.post(url, json=body, headers={"X-API-Key": facts["agent_key"]}).json()

    for held in facts["tokens"]:
        assert ask(user=held["user"], scopes=[held["scope"]])["access_token"] == held["token"]
    signed = ask(scopes=["acme:gliding"])["session_token"]
    key = jwt.PyJWKSet.from_dict(facts["jwks"])[jwt.get_unverified_header(signed)["kid"]]
    assert jwt.decode(signed, key, ["ES256"])["scope"] == "acme:gliding"

    with requests.Session() as browser:
        fields = {"username": "alice", "password": facts["password"], "csrfmiddlewaretoken": CSRF}
        page = browser.post(f"{deployment.url}/accounts/login/", fields, cookies={"csrftoken": CSRF})
        assert (
            "Approved for" in page.text
            and "Token released" in browser.get(f"{deployment.url}/activity/").text
        )
        listed = browser.get(f"{deployment.url}/api/credentials/connections").json()["data"]
    assert all(old.items() <= new.items() for old, new in zip(facts["connections"], listed, strict=True))
    assert json.loads(deployment.command("shell", "-v0", "-c", REFRESH_TOKENS)) == facts["refresh_tokens"]
    # This opens every other sealed value too: each is rewritten under a new first key.
    keys = f"{'A' * 43},{facts['env']['CAIPE_ENCRYPTION_KEYS']}"
    assert "Done." in deployment.command("rotate_keys", CAIPE_ENCRYPTION_KEYS=keys)


def surface(document):
    """What callers can rely on, and what they are obliged to send, each as a set of paths."""
    offered, demanded = set(), set()

    def walk(schema, path, is_request):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        offered.update(
            (*path, kind)
            for kind in (schema.get("type"), schema.get("const"), *schema.get("enum", ()))
            if kind
        )
        for name in schema.get("required", ()):
            (demanded if is_request else offered).add((*path, name, "always"))
        for name, child in schema.get("properties", {}).items():
            walk(child, (*path, name), is_request)
        for child in schema.get("anyOf", ()):
            walk(child, path, is_request)
        for child in (schema.get("items"), schema.get("additionalProperties")):
            if isinstance(child, dict):
                walk(child, (*path, "*"), is_request)

    for route, methods in document["paths"].items():
        for method, operation in methods.items():
            for parameter in operation.get("parameters", ()):
                walk(parameter["schema"], (route, method, parameter["name"]), True)
                demanded.update([(route, method, parameter["name"])] if parameter["required"] else [])
            for part, body in (
                operation["responses"] | {"request": operation.get("requestBody", {})}
            ).items():
                offered.add((route, method, part))
                for content in body.get("content", {}).values():
                    walk(content["schema"], (route, method, part), part == "request")
    return offered, demanded


def breaks(old, new):
    (was_offered, was_demanded), (offered, demanded) = surface(old), surface(new)
    old_operations = {path[:2] for path in was_offered}
    return (was_offered - offered) | {path for path in demanded - was_demanded if path[:2] in old_operations}


def test_no_route_or_field_of_its_api_has_gone(release, db):
    assert (
        breaks(json.loads((release / "openapi.json").read_text()), Client().get("/api/openapi.json").json())
        == set()
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda new: new["paths"].pop("/v1/scope-checks"),
        lambda new: new["components"]["schemas"]["ProviderSession"]["properties"].pop("token_scopes"),
        lambda new: new["components"]["schemas"]["NewSession"]["properties"].pop("audience"),
        lambda new: new["components"]["schemas"]["NewSession"]["required"].append("user"),
    ],
)
def test_the_comparison_notices_a_break(damage):
    old = json.loads((RELEASES[0] / "openapi.json").read_text())
    damage(new := copy.deepcopy(old))
    assert breaks(old, new)
