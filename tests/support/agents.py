"""An agent and its administrator, acting through the real routes."""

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

    @staticmethod
    def is_active(session):
        return call("get", f"/v1/agent-sessions/{session['session_id']}").json()["active"]
