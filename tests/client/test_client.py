import asyncio
import time
from functools import partial

import httpx2
import pytest
import requests

from caipe_client import (
    AsyncBroker,
    Broker,
    BrokerAuth,
    BrokerError,
    BrokerUnavailable,
    ConsentRequired,
    InvalidSessionToken,
    MissingScopes,
    ScopeCheck,
    ScopeNotAllowed,
    SessionVerifier,
)
from connections.models import Connection
from tests.support.databases import free_port
from tests.support.people import expire

pytestmark = pytest.mark.once


def test_sessions_are_cached_per_user_until_near_expiry(agent, alice, bob, monkeypatch):
    for person in (alice, bob):
        agent.granted(person, "repo")
    with Broker() as broker:
        with broker.session(["repo"], user="alice") as first:
            assert first.token == alice.connection().tokens().access and first.token not in repr(first)
        assert broker.get_session("repo", user="alice") is first
        assert broker.get_session(["repo"], user="bob").token == bob.connection().tokens().access
        with broker.session(["repo"], user="alice", reuse=False) as own:
            assert broker.is_active(own) and own.id != first.id
        assert not broker.is_active(own) and broker.is_active(first)
        later = time.time() + 880
        monkeypatch.setattr("caipe_client._cache.time.time", lambda: later)
        assert broker.get_session(["repo"], user="alice").id != first.id


def test_the_async_client_does_the_same(agent, alice):
    agent.granted(alice, "repo")

    async def use():
        async with AsyncBroker() as broker:
            async with broker.session(["pipeline:trigger"], reuse=False) as session:
                assert session.token_type == "session" and await broker.is_active(session)
            assert not await broker.is_active(session.id)
            assert await broker.get_session(["repo"], user="alice") is await broker.get_session(
                ["repo"], user="alice"
            )
            return await broker.check({"a": [["repo", "gist"]], "b": ["read:org"]}, user="alice")

    assert asyncio.run(use()) == {"a": ScopeCheck("satisfied", []), "b": ScopeCheck("missing", ["read:org"])}


def test_refusals_are_typed_and_carry_their_details(agent, alice, provider):
    agent.granted(alice, "repo")
    with pytest.raises(ConsentRequired) as needed:
        Broker().get_session(["repo", "read:org"], user="alice")
    assert needed.value.missing_scopes == ["read:org"] and "/consent/" in needed.value.consent_url
    with pytest.raises(ScopeNotAllowed, match="may not ask for gist"):
        Broker().get_session(["gist"], user="alice")
    with pytest.raises(BrokerError, match="key is missing or wrong"):
        Broker(api_key="wrong").check({})
    expire(alice.connection())
    provider.answer("/token", 503)
    with pytest.raises(BrokerUnavailable) as down:
        Broker().get_session(["repo"], user="alice")
    assert down.value.retry_after


def test_a_broker_that_is_not_there_is_named(provider):
    provider.answer("/v1/scope-checks", 502, "<html>")
    for url, cause in ((f"http://127.0.0.1:{free_port()}", "cannot be reached"), (provider.url, "HTTP 502")):
        with pytest.raises(BrokerUnavailable, match=cause):
            Broker(url, "key").check({})
    for arguments, cause in (
        ((), "CAIPE_AGENT_KEY"),
        (("", "k"), "CAIPE_URL"),
        (("http://b.example", "k"), "HTTPS"),
    ):
        with pytest.raises(ValueError, match=cause):
            Broker(*arguments)


async def _async_post(url, broker):
    async with httpx2.AsyncClient(auth=BrokerAuth(broker, ["repo"], user="alice")) as http:
        return await http.post(url, content="x=1")


SENDERS = [
    lambda url: httpx2.post(url, content="x=1", auth=BrokerAuth(Broker(), ["repo"], user="alice")),
    lambda url: requests.post(url, "x=1", auth=BrokerAuth(Broker(), ["repo"], user="alice")),
    lambda url: asyncio.run(_async_post(url, AsyncBroker())),
    lambda url: asyncio.run(_async_post(url, Broker())),
]


def test_the_auth_object_retries_one_401_with_a_new_token(agent, alice, provider):
    agent.granted(alice, "repo")
    provider.answer("/always", 401)
    for send in SENDERS:
        Connection.objects.update(rejected_at=None)
        del provider.access[alice.connection().tokens().access]
        provider.calls.clear()
        assert send(f"{provider.url}/me").status_code == 200
        assert send(f"{provider.url}/always").status_code == 401
        assert [path for path, _ in provider.calls] == ["/me", "/token", "/me", "/always", "/always"]
        assert provider.calls[2][1] == {"x": "1"}


def test_a_session_token_is_verified_offline_against_a_requirement(agent):
    token = Broker().get_session(["pipeline:trigger"], audience="ci").token
    verifier = SessionVerifier(audience="ci")
    for other in (
        SessionVerifier(),
        SessionVerifier(audience="cd"),
        SessionVerifier(audience="ci", issuer="x"),
    ):
        with pytest.raises(InvalidSessionToken):
            other.verify(token, [])
    assert verifier.verify(token, ["pipeline:trigger"]).agent_id == "tools"
    agent.broker.stop()
    assert asyncio.run(verifier.averify(token, [["x", "pipeline:trigger"]])).scopes == ["pipeline:trigger"]
    with pytest.raises(MissingScopes, match=r"lacks a and \(b or c\)"):
        verifier.verify(token, ["pipeline:trigger", "a", ["b", "c"]])
    with pytest.raises(InvalidSessionToken):
        verifier.verify(token[:-4] + "AAAA", [])
    with pytest.raises(BrokerUnavailable):
        SessionVerifier().verify(token, [])


@pytest.mark.parametrize("post", [partial(httpx2.post, follow_redirects=True), requests.post])
def test_another_hosts_401_repeats_nothing(agent, alice, provider, post):
    agent.granted(alice, "repo")
    provider.answer("/api", 303, Location=provider.url.replace("127.0.0.1", "localhost") + "/other")
    provider.answer("/other", 401)
    provider.calls.clear()
    assert post(f"{provider.url}/api", auth=BrokerAuth(Broker(), ["repo"], user="alice")).status_code == 401
    assert ([path for path, _ in provider.calls], provider.bearers[-1]) == (["/api", "/other"], "")


def test_a_loopback_broker_is_not_reached_through_a_proxy(agent, provider, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", provider.url)
    assert (Broker().check({}), provider.calls) == ({}, [])


def test_one_argument_moves_the_same_code_to_the_gateway(agent, alice, provider):
    agent.granted(alice, "repo")
    provider.answer("/repos", 200, "the repositories")
    with Broker() as broker:
        direct, through = (broker.get_session(["repo"], user="alice", delivery=d) for d in (None, "gateway"))
        for session in (direct, through):
            assert (
                requests.get(f"{session.base_url}/repos", headers=session.headers).text == "the repositories"
            )
        assert provider.bearers[-2:] == [direct.token] * 2 and through.token != direct.token

        options = {"user": "alice", "delivery": "gateway", "read_only": True}
        assert broker.check({"tool": ["repo"]}, **options)["tool"].status == "satisfied"
        reading, auth = broker.get_session(["repo"], **options), BrokerAuth(broker, ["repo"], **options)
        assert reading.read_only
        assert requests.post(f"{reading.base_url}/repos", auth=auth).json()["code"] == "READ_ONLY"
        alice.revoke(agent)
        with pytest.raises(ConsentRequired):
            requests.get(f"{reading.base_url}/repos", auth=auth)
        with pytest.raises(BrokerError, match="no base URL"):
            _ = broker.get_session(["pipeline:trigger"]).base_url
