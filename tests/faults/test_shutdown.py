import contextlib
import os
import signal
import socket
import threading
import time
from pathlib import Path

import pytest
import requests
from django.utils import timezone

from connections.models import Connection
from tests.support.processes import wait_for
from tests.support.seeding import seed_approved

pytestmark = pytest.mark.slow


def hold_replies(provider):
    """The provider rotates the token at once, and answers when the returned event is set."""
    answer = threading.Event()
    provider.after_token = lambda form: answer.wait(60)
    return answer


def stop_during_refresh(process, provider, answer, sign):
    wait_for(lambda: provider.refreshes, "the refresh")
    os.killpg(process.popen.pid, sign)
    time.sleep(2)
    answer.set()
    process.popen.wait(30)
    assert "Traceback" not in process.output


def kept_every_token(provider):
    stored = [row.tokens().refresh for row in Connection.objects.all()]
    return all(provider.refresh[token].refresh_token == token for token in stored)


@pytest.mark.parametrize("sign", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_waits_for_a_refresh_whose_caller_has_hung_up(deployment, agent, provider, sign):
    seed_approved(1, provider, agent, seconds_left=-1)
    deployment.configure(acme=provider.table())
    server, answer = deployment.serve(), hold_replies(provider)
    with pytest.raises(requests.Timeout):
        deployment.ask(agent, "A", user="user0", timeout=1)
    stop_during_refresh(server, provider, answer, sign)
    assert kept_every_token(provider)
    assert "Stopping once the calls to providers" in server.output


@pytest.mark.parametrize(
    ("command", "sign"),
    [
        ("maintain", signal.SIGTERM),
        ("maintain", signal.SIGINT),
        ("maintain", signal.SIGHUP),
        ("serve", signal.SIGTERM),
    ],
)
def test_a_stop_waits_for_upkeeps_refreshes_and_begins_no_more(deployment, agent, provider, command, sign):
    seed_approved(20, provider, agent)
    Connection.objects.update(renew_at=timezone.now())
    deployment.configure(acme=provider.table())
    answer = hold_replies(provider)
    process = (
        deployment.serve(CAIPE_UPKEEP_SECONDS=1) if command == "serve" else deployment.run("caipe", command)
    )
    stop_during_refresh(process, provider, answer, sign)
    assert kept_every_token(provider)
    assert len(provider.refreshes) < 20


def test_upkeep_ends_at_the_signal_though_a_request_is_still_open(deployment, agent, provider):
    seed_approved(20, provider, agent)
    Connection.objects.update(renew_at=timezone.now())
    deployment.configure(acme=provider.table())
    answer = hold_replies(provider)
    server = deployment.serve(CAIPE_UPKEEP_SECONDS=1, CAIPE_PROVIDER_TIMEOUT=60)
    with socket.create_connection(("127.0.0.1", deployment.port)) as unfinished:
        unfinished.sendall(b"POST /v1/agent-sessions HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{")
        wait_for(lambda: len(provider.refreshes) == 3, "the first renewals")
        server.popen.terminate()
        server.wait_until(lambda: "requests that are open" in server.output, "a word", 20)
        answer.set()
        server.wait_until(lambda: "connections renewed: 3" in server.output, "the round's end", 20)
    server.popen.wait(20)
    assert kept_every_token(provider) and len(provider.refreshes) == 3


def has_workers(pid):
    with contextlib.suppress(OSError):
        return bool(Path(f"/proc/{pid}/task/{pid}/children").read_text())


@pytest.mark.once
@pytest.mark.parametrize("moment", ["loading", "serving is announced", "workers load", "one worker answers"])
def test_ctrl_c_stops_an_idle_server_cleanly_at_any_moment(deployment, moment):
    server = deployment.serve(workers=2, wait=moment == "one worker answers")
    pid = server.popen.pid
    if moment == "loading":
        server.wait_until(
            lambda: "pydantic_core" in Path(f"/proc/{pid}/maps").read_text() or server.output, moment
        )
    elif moment == "serving is announced":
        server.wait_until(lambda: "Serving" in server.output, moment)
    elif moment == "workers load":
        server.wait_until(lambda: "Serving" in server.output and has_workers(pid), moment)
    os.killpg(pid, signal.SIGINT)
    server.popen.wait(20)  # Well short of the time after which workers are killed.
    assert "Traceback" not in server.output and "ERROR" not in server.output
    with pytest.raises(ProcessLookupError):
        os.killpg(pid, 0)
