"""Large bodies, many waiting calls, and the limits."""

import hashlib
import random
import re
import signal
import threading
from contextlib import closing
from pathlib import Path

import pytest

from connections.models import AuditEvent
from tests.faults.test_crashes import IMPATIENT, database_away, hold_refresh
from tests.support.agents import Robot, Through
from tests.support.people import expire
from tests.support.processes import wait_for

MEGABYTE = 2**20


@pytest.fixture
def start(own_server, deployment, agent, alice):
    """A broker with these settings, and a session on it."""

    def run(**env):
        alice.connect()
        server = own_server(**env)
        return server, Through(agent.granted(alice, "A", "B", delivery="gateway"), deployment.port)

    return run


def peak_megabytes(server):
    pid = server.popen.pid
    workers = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return (
        max(int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{w}/status").read_text())[1]) for w in workers)
        / 1024
    )


@pytest.mark.once
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="Memory is read from Linux's /proc")
def test_200_megabytes_pass_each_way_in_level_memory(start, api):
    server, through = start()
    through("POST", "/notes")
    before, block = peak_megabytes(server), random.Random(1).randbytes(MEGABYTE // 2).hex().encode()
    digest = hashlib.sha256(block * 200).hexdigest()
    for headers in ({"Content-Length": 200 * MEGABYTE}, {"Content-Type": "multipart/form-data; boundary=b"}):
        assert through("PUT", "/notes/big", iter([block] * 200), headers).outcome == 200
        assert api.seen[-1].digest == digest
    for kind in ("application/octet-stream", "application/json"):
        api.reply = lambda handler, seen, kind=kind: handler.stream([block] * 200, {"Content-Type": kind})
        response, received = through.open("GET", "/notes/big").getresponse(), hashlib.sha256()
        # A reader slower than the provider, which must be made to wait.
        while piece := response.read(4096):
            received.update(piece)
        assert received.hexdigest() == digest
    assert peak_megabytes(server) - before < 30


def test_500_waiting_calls_hold_up_nothing_else_and_hanging_up_frees_their_slots(
    start, api, alice, agent, deployment
):
    server, through = start(CAIPE_GATEWAY_CALLS_PER_AGENT=500, CAIPE_GATEWAY_CALLS_PER_PROVIDER=501)
    elsewhere = Through(agent.granted(alice, "X", delivery="gateway"), deployment.port)
    other = Through(Robot("other", ["A"]).granted(alice, "A", delivery="gateway"), deployment.port)
    api.reply = lambda handler, seen: (
        api.closing.wait(120) if "slow" in seen.target else handler.send(200, {})
    )
    waiting = [through.open("GET", "/notes/slow") for _ in range(500)]
    wait_for(lambda: len(api.seen) == 500, "the calls")

    assert "Acme" in alice.over_http().get(deployment.url, timeout=30).text
    assert elsewhere("GET", "/quick").outcome == other("GET", "/notes").outcome == 200
    refusal = through("GET", "/notes")
    assert (refusal.status, refusal.headers["Retry-After"]) == (429, "1") and b"PER_AGENT" in refusal.body
    waiting.append(other.open("GET", "/notes/slow"))
    wait_for(lambda: len(api.seen) == 503, "the last call")
    assert b"PER_PROVIDER" in other("GET", "/notes").body

    for connection in waiting:
        connection.close()
    wait_for(lambda: server.output.count("/notes/slow 499") == 501, "the hang-ups")
    assert through("GET", "/notes").outcome == 200
    assert "Traceback" not in server.output


def test_a_hang_up_in_the_middle_of_a_reply_ends_the_providers_stream(session, api):
    ended = threading.Event()

    def endless(handler, seen):
        try:
            handler.stream(iter(lambda: b"" if api.closing.wait(0.01) else b"tick", b""), {})
        finally:
            ended.set()

    api.reply = endless
    with closing(session("A").open("GET", "/notes")) as connection, connection.getresponse() as response:
        assert response.read(4) == b"tick"
    assert ended.wait(60)


@pytest.mark.once
def test_size_and_silence(start, api):
    _, through = start(CAIPE_GATEWAY_MAX_BODY_MB=1, CAIPE_GATEWAY_SILENCE_SECONDS=1)
    assert through("PUT", "/notes", b"x" * MEGABYTE).outcome == 200
    for body in (b"x" * (MEGABYTE + 1), iter([b"x" * MEGABYTE, b"x"])):
        assert through("PUT", "/notes", body).outcome == "PAYLOAD_TOO_LARGE"
    assert sum(bool(seen.digest) for seen in api.seen) == 1

    api.reply = lambda handler, seen: handler.stream(
        (b"." for _ in range(5) if not api.closing.wait(0.3)), {}
    )
    assert through("GET", "/notes").body == b"....."
    api.reply = lambda handler, seen: api.closing.wait(60)
    calls = [through.open("GET", "/notes"), through.open("POST", "/notes")]
    calls.append(through.open("POST", "/notes", b"half", {"Content-Length": 8, "Expect": "100-continue"}))
    assert [each.getresponse().status for each in calls] == [504, 424, 408]


def test_with_the_database_away_no_write_is_sent_and_calls_recover(start, api, settings):
    _, through = start(**IMPATIENT)
    assert through("POST", "/notes").outcome == 200
    with database_away(settings):
        assert through("POST", "/notes").outcome == "DATABASE_UNAVAILABLE"
    assert len(api.seen) == 1
    wait_for(lambda: through("POST", "/notes").outcome == 200, "recovery")


def test_a_shutdown_saves_a_refresh_whose_caller_has_left_and_the_last_batch(start, alice, provider):
    server, through = start()
    through("GET", "/notes/last")
    before, (arrived, release) = expire(alice.connection()), hold_refresh(provider, "after_token")
    with closing(through.open("GET", "/notes")):
        assert arrived.wait(60)
    server.popen.send_signal(signal.SIGTERM)

    wait_for(lambda: AuditEvent.objects.filter(detail__contains="/notes/last").exists(), "the batch")
    threading.Timer(1, release.set).start()
    assert server.popen.wait(60) == 0
    assert alice.connection().version == before.version + 1
