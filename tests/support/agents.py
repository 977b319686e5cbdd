"""An agent and its administrator, acting through the real routes."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from django.test import Client

from tests.support.processes import ADMIN_KEY


def call(method, path, body=None, key=ADMIN_KEY):
    options = {} if body is None else {"data": body, "content_type": "application/json"}
    return getattr(Client(enforce_csrf_checks=True), method)(path, headers={"X-API-Key": key}, **options)


def code_of(response):
    return response.status_code, response.json().get("code")


class Robot:
    def __init__(self, agent_id, scopes, **fields):
        response = call(
            "post", "/admin/v1/agents", {"agent_id": agent_id, "allowed_scopes": scopes, **fields}
        )
        assert response.status_code == 201, response.text
        self.id, self.key, self.path = agent_id, response.json()["api_key"], f"/admin/v1/agents/{agent_id}"

    def change(self, **fields):
        response = call("patch", self.path, fields)
        assert response.status_code == 200, response.text

    def ask(self, *scopes, **fields):
        return call("post", "/v1/agent-sessions", {"scopes": scopes, **fields}, self.key)

    def granted(self, person, *scopes, **fields):
        """A session, after the person has approved if that was needed."""
        response = self.ask(*scopes, user=person.name, **fields)
        if "consent_url" in response.json():
            person.approve(response)
            response = self.ask(*scopes, user=person.name, **fields)
        assert response.status_code == 201, response.text
        return response.json()

    def check(self, *items, **fields):
        response = call("post", "/v1/scope-checks", {"requirements": {"tool": items}, **fields}, self.key)
        assert response.status_code == 200, response.text
        return tuple(response.json()["results"]["tool"].values())

    def progress(self, refusal):
        request_id = refusal.json()["consent_url"].split("/")[-2]
        return call("get", f"/v1/consent-requests/{request_id}", key=self.key).json()["status"]

    @staticmethod
    def is_active(session):
        return call("get", f"/v1/agent-sessions/{session['session_id']}").json()["active"]


class Through:
    """Calls through the gateway with one session, sent exactly as they are written."""

    def __init__(self, session, port):
        self.session, self.port, self.token = session, port, session["gateway_token"]
        self.prefix = urlsplit(session["gateway_url"]).path
        self.url = f"http://127.0.0.1:{port}{self.prefix}"
        self.headers = {"Authorization": f"Bearer {self.token}"}

    def open(self, method, target, body=None, headers=()):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, self.prefix + target, body, self.headers | dict(headers))
        return connection

    def __call__(self, method, target, body=None, headers=()):
        if isinstance(body, dict | list):
            body, headers = json.dumps(body), {"Content-Type": "application/json"} | dict(headers)
        with closing(self.open(method, target, body, headers)) as connection:
            response = connection.getresponse()
            response.body = response.read()
        response.json = lambda: json.loads(response.body)
        # The code of our refusal, or else the provider's status.
        response.outcome = response.headers["X-CAIPE-Error"] or response.status
        return response
