"""Unchanged authlib and our own client, against a running broker and a real sign-on server."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import requests
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from authlib.oauth2.rfc8414 import AuthorizationServerMetadata, get_well_known_url

from caipe_client import Broker, BrokerError, InvalidSessionToken, SessionVerifier
from connections.models import Identity
from tests.support.docs import code_blocks
from tests.support.processes import clean_env

pytestmark = pytest.mark.once
EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token"


@pytest.fixture
def token(agent, alice, running_issuer):
    running_issuer.set_claims(ann={"sub": "s-ann"})
    Identity.objects.create(user=alice.user, issuer=running_issuer.issuer, subject="s-ann")
    agent.change(user_token_audience="tools")
    return running_issuer.token("ann", "tools")


@pytest.fixture
def metadata(agent, deployment, monkeypatch):
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")  # Plain HTTP, on loopback.
    found = AuthorizationServerMetadata(
        requests.get(get_well_known_url(deployment.url, external=True)).json()
    )
    found.validate()
    return found


@pytest.fixture(params=["client_secret_basic", "client_secret_post"])
def client(request, agent, metadata):
    ways = {"token_endpoint_auth_method": request.param, "revocation_endpoint_auth_method": request.param}
    with OAuth2Session(agent.id, agent.key, **ways, **metadata) as session:
        yield session


def introspect_and_revoke(client, metadata, token):
    """What introspection said while it was live."""
    live = client.introspect_token(metadata.introspection_endpoint, token).json()
    assert client.revoke_token(metadata.revocation_endpoint, token).status_code == 200
    assert client.introspect_token(metadata.introspection_endpoint, token).json() == {"active": False}
    return live


def test_it_gets_introspects_and_revokes_a_token(client, metadata):
    token = client.fetch_token()
    assert token["scope"] == "pipeline:trigger" and not token.is_expired()
    assert SessionVerifier().verify(token["access_token"], ["pipeline:trigger"]).agent_id == "tools"
    with pytest.raises(InvalidSessionToken):
        SessionVerifier(audience="ci").verify(token["access_token"], [])
    assert introspect_and_revoke(client, metadata, token["access_token"])["client_id"] == "tools"


def test_it_does_both_exchanges(client, metadata, token, alice, provider):
    def exchange(**form):
        return client.fetch_token(
            grant_type=EXCHANGE, subject_token=token, subject_token_type=ACCESS_TOKEN, **form
        )

    with pytest.raises(OAuthError) as refusal:
        exchange(audience="acme", scope="repo")
    (link,) = [word for word in refusal.value.description.split() if word.startswith("http")]
    alice.approve(SimpleNamespace(json=lambda: {"consent_url": link}))
    theirs = exchange(audience="acme", scope="repo")["access_token"]
    assert provider.reach(theirs) == ["repo"]
    assert introspect_and_revoke(client, metadata, theirs)["username"] == "alice"

    provider.answer("/repos/o/r", 200, {"name": "r"})
    through = exchange(audience="acme", scope="repo", delivery="gateway")
    assert client.get(f"{through['gateway_url']}/repos/o/r").json() == {"name": "r"}
    introspect_and_revoke(client, metadata, through["access_token"])
    assert client.get(f"{through['gateway_url']}/repos/o/r").status_code == 401

    signed = exchange(audience="ci", scope="pipeline:trigger")["access_token"]
    verified = SessionVerifier(audience="ci").verify(signed, ["pipeline:trigger"])
    assert (verified.subject, verified.agent_id) == ("s-ann", "tools")


def test_our_client_passes_the_token_and_caches_by_it(token, agent, alice, running_issuer):
    with Broker() as broker:
        with pytest.raises(BrokerError) as needed:
            broker.get_session(["repo"], user_token=token)
        alice.approve(SimpleNamespace(json=lambda: {"consent_url": needed.value.consent_url}))
        assert broker.get_session(["repo"], user_token=token).token_scopes == ["repo"]
        assert broker.check({"tool": ["repo"]}, user_token=token)["tool"].status == "satisfied"
        others = {"INSUFFICIENT_SCOPE": {"user_token": running_issuer.token("ben", "tools")}}
        for code, whom in (others | {"USER_TOKEN_REQUIRED": {"user": "alice"}}).items():
            with pytest.raises(BrokerError) as refusal:
                broker.get_session(["repo"], **whom)
            assert refusal.value.code == code


def test_a_gateway_session_that_was_opened_by_name_ends_with_the_field(agent, alice, provider):
    provider.answer("/repos/o/r", 200, {})
    session = agent.granted(alice, "repo", delivery="gateway")
    url = f"{agent.env['CAIPE_URL']}/v1/gateway/acme/repos/o/r"
    headers = {"Authorization": f"Bearer {session['gateway_token']}"}
    assert requests.get(url, headers=headers).status_code == 200
    agent.change(user_token_audience="tools")
    assert requests.get(url, headers=headers).status_code == 401


def test_the_docs_example(token, agent, alice, deployment):
    alice.approve(deployment.ask(agent, "repo", user_token=token))
    ((_, text),) = code_blocks("standard-oauth.md")
    ran = subprocess.run(
        [sys.executable, "-c", text],
        env=clean_env(**agent.env, USER_TOKEN=token),
        capture_output=True,
        text=True,
    )
    assert ran.stdout == "pipeline:trigger repo\n", ran.stderr
