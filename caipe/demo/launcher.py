"""Starting and stopping the demo's two processes."""

import contextlib
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from django.core.management.base import CommandError

from caipe.demo import connector
from caipe.demo.instructions import instructions
from caipe.demo.seed import AGENT_KEY_FILE, PASSWORD, USERNAME
from caipe.serving.server import port_problem

HOST = "127.0.0.1"
START_SECONDS = 120
# All that the processes inherit, so that no real database, connector or key can reach the demo.
_INHERITED = ("PATH", "HOME", "LANG", "LC_ALL", "TMPDIR", "PYTHONPATH", "LD_LIBRARY_PATH")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def run_demo(port: int | None) -> None:
    if port is None:
        port = free_port() if port_problem(HOST, 8000) else 8000
    elif problem := port_problem(HOST, port) or (port < 1 and "there is no such port"):
        raise CommandError(f"Cannot listen on port {port}: {problem}. Choose another --port.")
    provider_port = free_port()
    app_url, provider_url = f"http://{HOST}:{port}", f"http://{HOST}:{provider_port}"
    for ending in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(ending, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="caipe-demo-")))
        env = _configure(folder, app_url, provider_url)
        print("Starting the demo…", flush=True)
        provider = stack.enter_context(_running(folder, env, "caipe.demo.provider", folder, provider_port))
        if stack.enter_context(_running(folder, env, "caipe.demo.seed")).wait():
            raise CommandError("The demo's data could not be made; the cause is above.")
        app = stack.enter_context(_running(folder, env, "caipe", "serve", "--port", port, "--workers", 1))
        _wait_until_up(provider, provider_port, "/login/")
        _wait_until_up(app, port, "/healthz")
        agent_key = (folder / AGENT_KEY_FILE).read_text()
        print(instructions(app_url, provider_url, agent_key, env["CAIPE_ADMIN_API_KEY"]), flush=True)
        while app.poll() is None and provider.poll() is None:
            time.sleep(0.5)
        raise CommandError("A demo process stopped; the cause is above.")


def _configure(folder: Path, app_url: str, provider_url: str) -> dict[str, str]:
    secret = secrets.token_urlsafe(32)
    client = {
        "secret": secret,
        "redirect_uris": [f"{app_url}/api/credentials/oauth/{connector.KEY}/callback"],
    }
    provider = {
        "secret_key": secrets.token_urlsafe(48),
        "users": {USERNAME: PASSWORD},
        "clients": {connector.CLIENT_ID: client},
    }
    (folder / "provider.json").write_text(json.dumps(provider))
    # Like most providers, so that the gateway has something to show.
    (folder / "connectors.toml").write_text(connector.connectors_toml(provider_url, narrowing="none"))
    return {name: os.environ[name] for name in _INHERITED if name in os.environ} | {
        "DJANGO_SETTINGS_MODULE": "caipe.demo.settings",
        "CAIPE_PUBLIC_URL": app_url,
        "CAIPE_CONNECTORS_FILE": "connectors.toml",
        "CAIPE_ADMIN_API_KEY": secrets.token_hex(16),
        "CAIPE_LOG_LEVEL": "warning",
        connector.SECRET_NAME: secret,
    }


@contextlib.contextmanager
def _running(
    folder: Path, env: dict[str, str], *module_and_arguments: object
) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", *map(str, module_and_arguments)]
    process = subprocess.Popen(
        command, cwd=folder, env=env, stdout=subprocess.DEVNULL, start_new_session=True
    )
    try:
        yield process
    finally:
        # The data is throwaway, so there is nothing to finish; the group includes the server's worker.
        if process.returncode != 0:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _wait_until_up(process: subprocess.Popen[bytes], port: int, path: str) -> None:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with (
            contextlib.suppress(OSError, HTTPException),
            contextlib.closing(HTTPConnection(HOST, port, timeout=5)) as link,
        ):
            link.request("GET", path)
            if link.getresponse().status == 200:
                return
        time.sleep(0.1)
    raise CommandError(f"The demo's server on port {port} did not start; the cause is above.")
