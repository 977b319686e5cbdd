import socket
import stat
import uuid

import pytest
import requests

from tests.support.databases import free_port
from tests.support.processes import KEYS, caipe


@pytest.mark.once
@pytest.mark.parametrize(
    ("env", "cause"),
    [
        ({"CAIPE_PUBLIC_URL": "http://connect.example"}, "CAIPE_PUBLIC_URL must start with https"),
        ({"CAIPE_PUBLIC_URL": "https://connect.example/app"}, "CAIPE_PUBLIC_URL must have no path"),
        ({"CAIPE_DEBUG": "ture"}, "CAIPE_DEBUG"),
        ({"CAIPE_PROVIDER_TIMEOUT": "10s"}, "CAIPE_PROVIDER_TIMEOUT"),
        ({"CAIPE_SECRET_KEY": "hush"}, "CAIPE_SECRET_KEY needs 32"),
        ({"CAIPE_ENCRYPTION_KEYS": KEYS["CAIPE_ENCRYPTION_KEYS"] + ",hush"}, "key 2 is not 32 bytes"),
        ({"CAIPE_DATA_DIR": "/dev/null/data"}, "CAIPE_DATA_DIR: cannot write"),
        ({"CAIPE_CONNECTORS_FILE": "absent.toml"}, "CAIPE_CONNECTORS_FILE: cannot read"),
        ({"DATABASE_URL": "mysql://me:hush@127.0.0.1/x"}, "DATABASE_URL must start with"),
        ({"DATABASE_URL": "sqlite://:memory:"}, "DATABASE_URL must name a file"),
        ({"DATABASE_URL": "mongodb://me:hush@127.0.0.1"}, "must end in the database's name"),
        ({"DATABASE_URL": "mongodb://me:hush@@127.0.0.1/x"}, "percent-encode"),
        ({"DATABASE_URL": "postgres://me:hush#@127.0.0.1/x"}, "percent-encode"),
        ({"DATABASE_URL": "postgres://me:hush/@127.0.0.1/x"}, "percent-encode"),
        ({"DATABASE_URL": "postgres://me:hush@127.0.0.1/x"}, "CAIPE_SECRET_KEY is required"),
        ({"CAIPE_OIDC_CLIENT_SECRET": "hush"}, "set CAIPE_OIDC_ISSUER too"),
        (
            {"CAIPE_OIDC_ISSUER": "http://id.example", "CAIPE_OIDC_CLIENT_ID": "x"},
            "ISSUER must start with https",
        ),
        ({"CAIPE_LOCAL_PASSWORDS": "off"}, "nobody could sign in"),
        ({"CAIPE_EXCHANGE_AUDIENCE": "x"}, "needs single sign-on"),
        ({"GITHUB_CLIENT_SECRET": "hush"}, "set GITHUB_CLIENT_ID"),
    ],
)
def test_a_wrong_setting_stops_start_up_with_its_name(tmp_path, env, cause):
    result = caipe("check", cwd=tmp_path, **env)
    assert result.returncode == 1
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
    assert "hush" not in result.stderr


@pytest.mark.once
@pytest.mark.parametrize(
    "url",
    ["postgres://me:hush@127.0.0.1:{}/x", "mongodb://me:hush@127.0.0.1:{}/x?serverSelectionTimeoutMS=200"],
)
def test_a_database_that_is_down_is_named(tmp_path, url):
    result = caipe(
        "serve", "--port", str(free_port()), cwd=tmp_path, DATABASE_URL=url.format(free_port()), **KEYS
    )
    assert "Check DATABASE_URL" in result.stderr
    assert "Traceback" not in result.stderr
    assert "hush" not in result.stderr


@pytest.mark.once
def test_a_misspelt_setting_in_the_file_is_pointed_out(tmp_path):
    (tmp_path / ".env").write_text("GITHUB_SCOPE=gist\nUNRELATED=1\n")
    assert caipe("check", cwd=tmp_path).stderr.splitlines() == [
        "Warning: GITHUB_SCOPE in the settings file is not a setting. Did you mean GITHUB_SCOPES?"
    ]


@pytest.mark.once
def test_keys_are_made_once_and_kept_private(tmp_path):
    caipe("check", cwd=tmp_path)
    files = {path.name: path.read_bytes() for path in (tmp_path / "data").glob("*_key*")}
    caipe("check", cwd=tmp_path)
    for name in ("secret_key", "encryption_keys"):
        assert (tmp_path / "data" / name).read_bytes() == files[name]
    assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "data").iterdir()} == {0o600}


@pytest.mark.once
def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        result = caipe("serve", "--port", str(taken.getsockname()[1]), cwd=tmp_path)
    assert "Cannot listen on 127.0.0.1" in result.stderr


def test_replicas_can_start_together_on_an_empty_database(deployment, provider, settings):
    deployment.env["DATABASE_URL"] = settings.DATABASE_SERVER.new_database(f"empty{uuid.uuid4().hex}")
    deployment.configure(acme=provider.table())
    replicas = {port: deployment.serve(port, wait=False) for port in [free_port() for _ in range(3)]}
    for port, replica in replicas.items():
        replica.wait_for_url(f"http://127.0.0.1:{port}/healthz")
        assert requests.get(f"http://127.0.0.1:{port}/healthz").json() == {"status": "ok"}
    assert sum("acme: added" in replica.output for replica in replicas.values()) == 1
    assert all("There is no account yet" in replica.output for replica in replicas.values())
    assert "No changes detected" in deployment.command("makemigrations", "--check", "--dry-run")
