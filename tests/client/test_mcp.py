"""The official MCP client, over HTTP, against the example server and a running broker."""

import asyncio
import re
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx2
import mcp_types as types
import pytest
import requests
from django import db
from mcp import Client, MCPError
from mcp.client.streamable_http import streamable_http_client
from mcp.server import MCPServer
from mcp.server.auth.provider import AccessToken

from caipe_client import AsyncBroker, SessionVerifier
from caipe_client.mcp import CurrentSession, Guard, user_from_claim
from connections.models import Identity
from tests.support.databases import free_port
from tests.support.people import boxes_of
from tests.support.processes import ROOT, Process, clean_env

ALL_TOOLS = ["team_repositories", "my_organizations", "branches", "trigger_pipeline"]
TEAM, TEAM_PATH = {"org": "o", "team": "t"}, "/orgs/o/teams/t/repos"
REVISIONS = {"2026-07-28": "auto", "2025-11-25": "legacy"}


class Recording(httpx2.AsyncByteStream):
    def __init__(self, stream, wire):
        self.stream, self.wire = stream, wire

    async def __aiter__(self):
        async for chunk in self.stream:
            self.wire += chunk
            yield chunk

    async def aclose(self):
        await self.stream.aclose()


class Example:
    def __init__(self, url, issuer):
        self.url, self.wire = url, bytearray()
        self.tokens = {"alice": issuer.token("ann", "tools"), "bob": issuer.token("ben", "tools")}

    async def record(self, response):
        response.stream = Recording(response.stream, self.wire)

    def run(self, name, revision, action, **options):
        """Returns what `action(client)` gives, or the MCPError that it raises."""

        async def main():
            headers = {"Authorization": f"Bearer {self.tokens[name]}"}
            async with httpx2.AsyncClient(
                headers=headers, event_hooks={"response": [self.record]}, timeout=60
            ) as http:
                transport = streamable_http_client(self.url, http_client=http)
                async with Client(transport, mode=REVISIONS[revision], **options) as client:
                    assert client.protocol_version == revision
                    try:
                        return await action(client)
                    except MCPError as error:
                        return error

        return asyncio.run(main())

    def tools(self, name, revision):
        return [tool.name for tool in self.run(name, revision, lambda client: client.list_tools()).tools]

    def call(self, name, revision, tool="team_repositories", arguments=TEAM, **options):
        return self.run(name, revision, lambda client: client.call_tool(tool, arguments), **options)


@pytest.fixture
def example(agent, running_issuer, deployment, provider, alice, bob):
    """Alice has approved `repo`. No secret of the provider's may cross the wire."""
    # Bob calls himself alice at the issuer, which must get him nothing of hers.
    running_issuer.set_claims(ann={"sub": "s-alice"}, ben={"sub": "s-bob", "preferred_username": "alice"})
    for person in (alice, bob):
        Identity.objects.create(user=person.user, issuer=running_issuer.issuer, subject=f"s-{person.name}")
    agent.granted(alice, "repo")
    provider.answer(TEAM_PATH, 200, "the repositories")
    env = {"OIDC_ISSUER": running_issuer.issuer, "OIDC_AUDIENCE": "tools", "PORT": free_port()}
    env |= {"PIPELINES_URL": provider.url, **agent.env}
    command = [sys.executable, ROOT / "client/examples/github_tools.py"]
    with Process(command, deployment.folder / "example.log", env=clean_env(**env)) as process:
        server = Example(f"http://127.0.0.1:{env['PORT']}/mcp", running_issuer)
        process.wait_for_url(server.url)
        yield server
    assert b'"jsonrpc"' in server.wire
    assert not [secret for secret in provider.secrets if secret.encode() in server.wire]


def approve(person, link):
    """Returns the scopes that the page asked for."""
    asked = list(boxes_of(person.get(urlsplit(link).path)))
    person.approve(SimpleNamespace(json=lambda: {"consent_url": link}))
    return asked


def opens_links(on_link, action="accept"):
    async def callback(context, params):
        on_link(params.url)
        return types.ElicitResult(action=action)

    capability = types.ElicitationCapability(url=types.UrlElicitationCapability())
    return {"elicitation_callback": callback, "elicitation_capabilities": capability}


def ran(provider):
    return TEAM_PATH in [path for path, _ in provider.calls]


def test_two_users_see_different_lists_and_a_hidden_tool_still_does_not_run(example, bob, provider):
    provider.answer("/me", 200, {"sub": "b"}, X_OAuth_Scopes="gist")
    bob.post("/connections/acme/personal-token/", {"token": "ghp_bob"})
    for revision in REVISIONS:
        assert example.tools("alice", revision) == ALL_TOOLS
        assert example.tools("bob", revision) == ["branches", "trigger_pipeline"]
        assert example.call("bob", revision).is_error
    assert not ran(provider)
    assert requests.post(example.url, json={}).status_code == 401


def test_the_guard_passes_the_callers_token_for_as_long_as_the_broker_demands_it(example, agent, alice):
    agent.granted(alice, "repo", "read:org")
    for audience in ("tools", None):
        agent.change(user_token_audience=audience)
        assert example.call("alice", "2026-07-28").content[0].text == "the repositories"
        assert example.tools("alice", "2026-07-28") == ALL_TOOLS
        assert "needs your approval" in example.call("bob", "2026-07-28").content[0].text
    agent.change(user_token_audience="another server")
    assert "another audience" in example.call("alice", "2026-07-28").content[0].text


def test_the_new_revision_waits_for_the_approval_and_then_runs(example, alice, provider):
    def approve_slowly(link):
        try:
            provider.closing.wait(1)
            assert not ran(provider)
            return approve(alice, link)
        finally:
            db.connections.close_all()

    with ThreadPoolExecutor(1) as pool:
        approvals = []
        result = example.call(
            "alice",
            "2026-07-28",
            **opens_links(lambda link: approvals.append(pool.submit(approve_slowly, link))),
        )
    assert [approval.result() for approval in approvals] == [["read:org"]]
    assert result.content[0].text == "the repositories"
    assert provider.reach(provider.bearers[-1]) == ["repo", "read:org"]
    assert b"input_required" in example.wire and b"-32042" not in example.wire


def test_declining_to_open_the_link_ends_the_call(example, provider):
    result = example.call("alice", "2026-07-28", **opens_links(lambda link: None, "decline"))
    assert result.is_error and "chose not to" in result.content[0].text and not ran(provider)


def test_the_old_revision_gets_its_error_code_and_can_call_again(example, alice, provider):
    error = example.call("alice", "2025-11-25", **opens_links(lambda link: None))
    (elicitation,) = error.data["elicitations"]
    assert (error.code, elicitation["mode"], ran(provider)) == (-32042, "url", False)
    assert elicitation["elicitationId"] and approve(alice, elicitation["url"]) == ["read:org"]
    assert example.call("alice", "2025-11-25").content[0].text == "the repositories"


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_client_that_cannot_open_links_gets_the_link_as_text(example, alice, agent, provider, revision):
    form_only = opens_links(pytest.fail) | {"elicitation_capabilities": types.ElicitationCapability(form={})}
    for options in ({}, form_only):
        refusal = example.call("alice", revision, **options)
        assert refusal.is_error and not ran(provider)
    assert approve(alice, re.search(r"http\S+", refusal.content[0].text)[0]) == ["read:org"]
    assert example.call("alice", revision).content[0].text == "the repositories"
    alice.revoke(agent)
    assert example.call("alice", revision).is_error


def test_alternatives_custom_scopes_and_a_tool_that_echoes_its_token(example, provider, agent, alice):
    agent.granted(alice, "read:org")
    provider.scripted["/user/orgs"] = lambda handler: handler.send(200, handler.headers["Authorization"], {})
    provider.answer("/pipelines/p/runs", 200, "started")
    for revision in REVISIONS:
        assert example.call("alice", revision, "my_organizations", {}).content[0].text == "Bearer [withheld]"
        assert example.call("bob", revision, "trigger_pipeline", {"name": "p"}).content[0].text == "started"
        assert SessionVerifier().verify(provider.bearers[-1], ["pipeline:trigger"]).agent_id == "tools"


def test_with_the_broker_down_the_list_is_whole_and_a_call_fails_clearly(example, agent, provider):
    agent.change(allowed_scopes=["repo"])
    assert example.tools("alice", "2026-07-28") == ["branches"]
    agent.broker.stop()
    for revision in REVISIONS:
        assert example.tools("alice", revision) == ALL_TOOLS
        result = example.call("alice", revision)
        assert result.is_error and "The connection broker cannot be reached" in result.content[0].text
    assert not ran(provider)


@pytest.mark.once
def test_the_guard_fails_closed_and_keeps_the_token_out_of_errors(agent, alice):
    agent.granted(alice, "repo")
    server, caller = MCPServer("test"), ["alice"]
    guard = Guard(server, user=lambda: caller[0], consent_wait=0.1)

    @guard.tool("repo", name="renamed")
    def raises(session: CurrentSession) -> str:
        raise MCPError(-32000, f"refused {session.token}")

    @guard.tool("read:org")
    def unapproved() -> str:
        return "ran"

    @server.tool()
    def unguarded(session: CurrentSession) -> str:
        return session.token

    async def main():
        async with Client(server, **opens_links(lambda link: None)) as client:
            assert all(not tool.input_schema["properties"] for tool in (await client.list_tools()).tools)
            with pytest.raises(MCPError, match=r"refused \[withheld\]"):
                await client.call_tool("renamed")
            assert (await client.call_tool("unguarded")).is_error
            assert "and approve, then try again" in (await client.call_tool("unapproved")).content[0].text
            caller[0] = None
            assert "does not say who" in (await client.call_tool("renamed")).content[0].text

    asyncio.run(main())
    with pytest.raises(ValueError, match="Name the scopes"):
        guard.tool(unapproved)


@pytest.mark.once
@pytest.mark.parametrize(
    ("claim", "verified", "name"),
    [("sub", False, "s"), ("email", True, "a@x"), ("email", False, None), ("x", True, None)],
)
def test_a_name_can_be_taken_from_a_claim(monkeypatch, claim, verified, name):
    token = AccessToken(
        token="t", client_id="c", scopes=[], subject="s", claims={"email": "a@x", "email_verified": verified}
    )
    monkeypatch.setattr("caipe_client.mcp.get_access_token", lambda: token)
    assert user_from_claim(claim)() == name


@pytest.mark.once
@pytest.mark.parametrize(
    "options", [{"read_only": True}, {"delivery": "proxy"}, {"custom": True, "delivery": "gateway"}]
)
def test_a_delivery_that_cannot_work_is_refused_as_the_tool_is_declared(options):
    guard = Guard(MCPServer("x"), AsyncBroker("https://broker.example", "key"))
    with pytest.raises(ValueError, match="delivery"):
        guard.tool("repo", **options)


@pytest.mark.parametrize("pause", [0, 1])
def test_a_decline_on_the_page_ends_the_wait_and_a_later_call_may_ask_again(example, alice, provider, pause):
    def answer(link, how):
        try:
            provider.closing.wait(pause)
            return (
                approve(alice, link) if how == "approve" else alice.post(urlsplit(link).path, {"answer": how})
            )
        finally:
            db.connections.close_all()

    def call(how):
        with ThreadPoolExecutor(1) as pool:
            # Without a pause, the answer is in before the client tries again.
            on_link = opens_links(lambda link: wait([pool.submit(answer, link, how)], 0 if pause else None))
            return example.call("alice", "2026-07-28", **on_link).content[0].text

    assert "chose not to" in call("decline") and not ran(provider)
    assert "You declined last time" in example.call("alice", "2026-07-28").content[0].text
    assert call("approve") == "the repositories"
