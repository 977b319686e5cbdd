import base64
import json
import subprocess
import time
from datetime import timedelta
from io import StringIO

import jwt
import pytest
import requests
from cryptography.hazmat.primitives.asymmetric import ec
from django.core.management import CommandError, call_command
from django.test import Client
from django.utils import timezone

from broker.issuing import signing
from broker.models import SigningKey
from tests.support.agents import call
from tests.support.databases import free_port
from tests.support.processes import ADMIN_KEY, OTHER_KEY


def kid_of(session):
    return jwt.get_unverified_header(session["session_token"])["kid"]


def published():
    return [key["kid"] for key in Client().get("/.well-known/jwks.json").json()["keys"]]


@pytest.mark.needs("curl")
def test_a_token_verifies_from_the_jwks_of_another_replica_across_a_rotation(deployment):
    other = f"http://127.0.0.1:{(port := free_port())}"
    deployment.serve(port, wait=False)
    deployment.serve()
    deployment.processes[0].wait_for_url(f"{other}/healthz")
    body = (
        '{"agent_id": "ops-agent", "allowed_scopes": ["acme:gliding", "acme:flaring", "crm:contacts:read"]}'
    )
    curl = [
        "curl",
        "-X",
        "POST",
        f"{deployment.url}/admin/v1/agents",
        "-H",
        f"X-API-Key: {ADMIN_KEY}",
        "-d",
        body,
    ]
    key = json.loads(subprocess.run(curl, capture_output=True, check=True).stdout)["api_key"]

    def open_session():
        url = f"{deployment.url}/v1/agent-sessions"
        return requests.post(url, json={"scopes": ["acme:gliding"]}, headers={"X-API-Key": key}).json()

    def verify(session, keys):
        token = session["session_token"]
        return jwt.decode(token, keys.get_signing_key_from_jwt(token), ["ES256"], issuer=deployment.url)[
            "scope"
        ]

    cached, before = jwt.PyJWKClient(f"{other}/.well-known/jwks.json"), open_session()
    assert verify(before, cached) == "acme:gliding"
    deployment.command("rotate_signing_key")
    after = open_session()
    assert kid_of(after) != kid_of(before)
    for session in (before, after):
        assert verify(session, cached) == verify(session, jwt.PyJWKClient(cached.uri)) == "acme:gliding"
        bearer = {"Authorization": f"Bearer {session['session_token']}"}
        assert requests.get(f"{other}/v1/agent-sessions/{session['session_id']}", headers=bearer).json()[
            "active"
        ]


@pytest.mark.parametrize("forgery", ["altered", "expired", "alg none", "wrong key", "HS256", "other issuer"])
def test_a_bad_token_is_refused_here_and_by_a_stock_library(agent, forgery):
    session, signer = agent.ask("acme:gliding").json(), signing.current_signer()
    head, _, signature = session["session_token"].split(".")
    claims, kid = (
        jwt.decode(session["session_token"], options={"verify_signature": False}),
        {"kid": signer.kid},
    )
    wider = (
        base64.urlsafe_b64encode(json.dumps(claims | {"scope": "acme:flaring"}).encode())
        .rstrip(b"=")
        .decode()
    )
    token = {
        "altered": f"{head}.{wider}.{signature}",
        "expired": signer.sign(claims | {"exp": int(time.time()) - 1}),
        "alg none": jwt.encode(claims, None, "none", kid),
        "wrong key": jwt.encode(claims, ec.generate_private_key(ec.SECP256R1()), "ES256", kid),
        "HS256": jwt.encode(claims, "k" * 32, "HS256", kid),
        "other issuer": signer.sign(claims | {"iss": "https://other.example"}),
    }[forgery]
    assert call("get", f"/v1/agent-sessions/{session['session_id']}", key=token).status_code == 401
    key = jwt.PyJWKSet.from_dict(Client().get("/.well-known/jwks.json").json())[signer.kid]
    with pytest.raises(jwt.PyJWTError):
        jwt.decode(token, key, ["ES256"], issuer=claims["iss"])


def test_an_old_key_is_published_until_its_tokens_have_expired(agent):
    old = kid_of(agent.ask("acme:gliding").json())
    for _ in range(3):
        call_command("rotate_signing_key", stdout=StringIO())
    assert old in published()
    SigningKey.objects.update(created_at=timezone.now() - timedelta(hours=3))
    assert len(published()) == 2 and old not in published()
    assert kid_of(agent.ask("acme:gliding").json()) == published()[0]


def test_leaked_keys_can_be_withdrawn_at_once(agent):
    agent.ask("acme:gliding")
    leaked = published()
    call_command("rotate_signing_key", "--withdraw-old", stdout=StringIO())
    assert set(leaked).isdisjoint(published())
    assert kid_of(agent.ask("acme:gliding").json()) in published()


def test_private_keys_are_unpublished_and_covered_by_rotate_keys(agent, settings):
    before = kid_of(agent.ask("acme:gliding").json())
    assert all("d" not in key for key in Client().get("/.well-known/jwks.json").json()["keys"])
    new = base64.urlsafe_b64decode(OTHER_KEY + "=")
    settings.ENCRYPTION_KEYS = (new, *settings.ENCRYPTION_KEYS)
    call_command("rotate_keys", stdout=StringIO())
    settings.ENCRYPTION_KEYS = (new,)
    assert signing.current_signer().kid == before


def test_signing_can_start_afresh_after_its_encryption_key_is_lost(agent, settings):
    agent.ask("acme:gliding")
    settings.ENCRYPTION_KEYS = (base64.urlsafe_b64decode(OTHER_KEY + "="),)
    with pytest.raises(CommandError, match="--withdraw-old"):
        call_command("rotate_signing_key", stdout=StringIO())
    call_command("rotate_signing_key", "--withdraw-old", stdout=StringIO())
    assert agent.ask("acme:gliding").status_code == 201
