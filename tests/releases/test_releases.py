"""What each release stored still opens, and what it offered is still offered."""

import copy
import hashlib
import json
import subprocess
import sys
import uuid
from pathlib import Path

import jwt
import pytest
import requests
from django.test import Client

from tests.releases.dumps import DUMPS
from tests.releases.python_names import python_names
from tests.support.deployment import Deployment
from tests.support.people import CSRF
from tests.support.processes import ROOT, clean_env

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/openapi.json"))
REFRESH_TOKENS = (
    "import json; print(json.dumps(sorted(c.tokens().refresh for c in Connection.objects.all())))"
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def lost_rows(before, after):
    """The rows of which some column has gone or changed. Later releases may add columns and rows."""
    return [
        (table, row)
        for table, rows in before.items()
        for row in rows
        if not any(row.items() <= kept.items() for kept in after.get(table, ()))
    ]


def test_its_database_opens_whole_after_migrating(release, tmp_path, request, settings):
    stored, server, name = (
        release / settings.DATABASE_KIND,
        settings.DATABASE_SERVER,
        f"old{uuid.uuid4().hex}",
    )
    facts = json.loads((stored / "facts.json").read_text())
    deployment, dump = Deployment(tmp_path, server.new_database(name)), DUMPS[stored.name](server, name)
    dump.load((stored / dump.filename).read_text())
    before = dump.rows()
    request.addfinalizer(deployment.stop)
    deployment.env |= facts["env"] | {"CAIPE_UPKEEP_SECONDS": 0}
    deployment.configure(**facts["connectors"])
    deployment.serve()
    assert len(before["provider_connections"]) == len(facts["refresh_tokens"]) >= 5
    for agent in before["agents"]:
        del agent["cache_stamp"]  # Every start changes it.
    assert lost_rows(before, dump.rows()) == []

    def ask(key=facts["agent_key"], **body):
        url = f"{deployment.url}/v1/agent-sessions"
        return requests.post(url, json=body, headers={"X-API-Key": key}).json()

    for held in facts["tokens"]:
        assert ask(user=held["user"], scopes=[held["scope"]])["access_token"] == held["token"]
    for held in facts.get("read_only", ()):
        assert ask(held["key"], user=held["user"], scopes=[held["scope"]], delivery="gateway")["read_only"]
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


@pytest.mark.once
def test_no_route_or_field_of_its_api_has_gone(release, db):
    assert (
        breaks(json.loads((release / "openapi.json").read_text()), Client().get("/api/openapi.json").json())
        == set()
    )


@pytest.mark.once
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


@pytest.mark.once
def test_its_migrations_are_unchanged(release):
    digests = json.loads((release / "migrations.json").read_text())
    assert len(digests) >= 7
    assert {path: hashlib.sha256((ROOT / path).read_bytes()).hexdigest() for path in digests} == digests


def takes_the_same_calls(old, new):
    """Positional parameters keep their places, none goes or loses its default, and new ones are optional."""
    old, new = old.split(), new.split()
    kept = [each if each in old else each.removesuffix("=") for each in new]
    positional = [each for each in old if not each.startswith(("keyword:", "**"))]
    added = [each for each, as_before in zip(new, kept, strict=True) if as_before not in old]
    in_place = kept[: len(positional)] == positional
    return in_place and set(old) <= set(kept) and all(each.endswith("=") for each in added)


@pytest.mark.once
def test_every_public_name_imports_by_its_old_path_and_takes_the_same_calls(release, tmp_path):
    released = json.loads((release / "names.json").read_text())
    today = python_names(tmp_path, release / "names.json")
    assert sum(map(len, today.values())) > 1000
    changed = [
        (module, name, old, today[module][name])
        for module, names in released.items()
        for name, old in names.items()
        if old is not None and not takes_the_same_calls(old, today[module][name])
    ]
    assert changed == []


@pytest.mark.once
@pytest.mark.parametrize(
    ("new", "same"),
    [
        ("a b= c=", True),
        ("a= b=", True),
        ("a", False),
        ("a b", False),
        ("b= a", False),
        ("a b= keyword:c", False),
    ],
)
def test_the_comparison_of_parameters(new, same):
    assert takes_the_same_calls("a b=", new) is same


@pytest.mark.once
def test_an_old_path_is_the_same_module_in_every_way_of_importing(tmp_path):
    script = """
from connections import durable
import connections.durable as again, connections.storage.retried_writes as moved
assert durable is again is moved and moved.__spec__.name == moved.__name__
"""
    for arguments in (["-c", script], ["-m", "caipe.supervisor", "--version"]):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=clean_env(), check=True)
