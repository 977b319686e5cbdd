"""Two replicas of the app on a three-member MongoDB replica set, whose primary is killed under load."""

import json
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from tests.support.databases import Mongo, free_port
from tests.support.deployment import Deployment
from tests.support.people import CSRF
from tests.support.processes import ADMIN_KEY, wait_for

pytestmark = pytest.mark.mongodb

# Longer than the 5 seconds after which the app gives up, so that callers do meet the outage.
QUICK_ELECTIONS = {"electionTimeoutMillis": 7000, "heartbeatIntervalMillis": 500}
USERS, APPROVING = 200, 6
SIGN_EVERYONE_IN = f"""
import json
from django.test import Client
def cookie(name):
    client = Client()
    client.force_login(User.objects.create(username=name))
    return client.cookies["sessionid"].value
print(json.dumps([cookie(f"user{{n}}") for n in range({USERS})]))
"""
STORED = (
    "import json; print(json.dumps({c.user.username: c.tokens().refresh for c in Connection.objects.all()}))"
)


def primary_of(members):
    for member in members:
        with member.client() as client:
            if client.admin.command("hello")["isWritablePrimary"]:
                return member
    return None


@pytest.fixture
def members(request):
    members = [Mongo(replica_set="rs") for _ in range(3)]
    for member in members:
        request.addfinalizer(member.destroy)
        member.start()
    hosts = [{"_id": number, "host": f"127.0.0.1:{member.port}"} for number, member in enumerate(members)]
    with members[0].client() as client:
        client.admin.command("replSetInitiate", {"_id": "rs", "members": hosts, "settings": QUICK_ELECTIONS})
    wait_for(lambda: primary_of(members), "an election")
    return members


class Pair:
    """Every flow starts on one replica and ends on the other."""

    def __init__(self, deployment, provider):
        self.provider, self.statuses = provider, Counter()
        ports = [deployment.port, free_port()]
        self.urls = [f"http://127.0.0.1:{port}" for port in ports]
        for url, replica in zip(
            self.urls, [deployment.serve(port, wait=False) for port in ports], strict=True
        ):
            replica.wait_for_url(f"{url}/healthz")
        self.cookies = json.loads(deployment.command("shell", "-v0", "-c", SIGN_EVERYONE_IN))
        body = {"agent_id": "a", "allowed_scopes": ["A"]}
        self.key = self.send(0, "POST", "/admin/v1/agents", key=ADMIN_KEY, json=body).json()["api_key"]

    def send(self, replica, method, path, user=None, key="", **options):
        cookies = {} if user is None else {"sessionid": self.cookies[user], "csrftoken": CSRF}
        options |= {
            "cookies": cookies | options.get("cookies", {}),
            "headers": {"X-API-Key": key, "X-CSRFToken": CSRF},
        }
        response = requests.request(
            method, self.urls[replica % 2] + path, allow_redirects=False, timeout=90, **options
        )
        self.statuses[response.status_code] += 1
        return response

    def connect(self, user):
        """Whether the person was told that they are connected."""
        started = self.send(user, "GET", "/api/credentials/oauth/acme/connect?scopes=A", user)
        if started.status_code != 302:
            return False
        finished = self.send(user + 1, "GET", self.provider.consent(started.headers["Location"]), user)
        return (
            "Acme is connected" in self.send(user, "GET", "/", user, cookies=finished.cookies.get_dict()).text
        )

    def ask(self, replica, user):
        body = {"user": f"user{user}", "scopes": ["A"]}
        return self.send(replica, "POST", "/v1/agent-sessions", key=self.key, json=body)

    def approve(self, user):
        link = self.ask(user, user).json()["consent_url"].removeprefix(self.urls[0])
        self.send(user + 1, "POST", link, user, data={"answer": "approve", "scopes": "A"})


def test_nothing_acknowledged_is_lost_when_the_primary_dies(members, provider, tmp_path, request):
    hosts = ",".join(f"127.0.0.1:{member.port}" for member in members)
    deployment = Deployment(tmp_path, f"mongodb://{hosts}/caipe?replicaSet=rs")
    request.addfinalizer(deployment.stop)
    deployment.configure(acme=provider.table())
    provider.expires_in = 4
    pair, stop, killed = Pair(deployment, provider), threading.Event(), threading.Event()
    for user in range(APPROVING):
        assert pair.connect(user)
        pair.approve(user)
    pair.statuses.clear()
    acknowledged, served, deadline = list(range(APPROVING)), Counter(), time.monotonic() + 180

    def keep_connecting():
        for user in range(APPROVING, USERS):
            if stop.wait(0.3):
                return
            if pair.connect(user):
                acknowledged.append(user)

    def keep_asking(replica, user):
        while not stop.wait(0.05) and time.monotonic() < deadline:
            if (response := pair.ask(replica, user)).status_code == 201:
                assert provider.reach(response.json()["access_token"]) == ["A"]
                served[replica, user] += 1

    def kill_primary_during_a_refresh(form):
        if "refresh_token" in form and not killed.is_set():
            killed.set()
            primary.crash()

    askers = [(replica, user) for replica in (0, 1) for user in range(APPROVING)]
    with ThreadPoolExecutor(1 + len(askers)) as pool:
        load = [pool.submit(keep_connecting), *(pool.submit(keep_asking, *asker) for asker in askers)]
        try:
            wait_for(lambda: len(provider.refreshes) > 12 and len(acknowledged) > APPROVING + 2, "some load")
            primary = primary_of(members)
            provider.after_token = kill_primary_during_a_refresh
            assert killed.wait(30)
            wait_for(
                lambda: primary_of([member for member in members if member is not primary]), "an election"
            )
            served.clear()
            before = len(acknowledged)
            wait_for(
                lambda: all(served[a] > 3 for a in askers) and len(acknowledged) > before + 2, "recovery", 120
            )
        finally:
            stop.set()
    assert [worker.result() for worker in load] == [None] * len(load)
    assert {201, 503} <= pair.statuses.keys() <= {200, 201, 302, 503}

    stored = json.loads(deployment.command("shell", "-v0", "-c", STORED))
    for user in acknowledged:
        grant = provider.refresh[token := stored[f"user{user}"]]
        assert grant.alive and grant.refresh_token == token
