"""A sign-on server whose public name this app cannot reach."""

import time

import jwt
import pytest
import responses
from cryptography.hazmat.primitives.asymmetric import ec
from django.test import Client
from jwt.algorithms import ECAlgorithm

from caipe.accounts.issuer import _issuer_at
from caipe.config.sso import read_sso
from connectors.environment import Environment
from connectors.errors import ConfigError
from tests.support.provider import CLIENT_SECRET, query_of

pytestmark = pytest.mark.once
PUBLIC = "https://id.example/realms/caipe"
BASE = {
    "CAIPE_OIDC_ISSUER": PUBLIC,
    "CAIPE_OIDC_CLIENT_ID": "broker",
    "CAIPE_OIDC_CLIENT_SECRET": CLIENT_SECRET,
}
INTERNAL = "http://keycloak:7080/realms/caipe"
AT_INTERNAL = BASE | {"CAIPE_OIDC_DISCOVERY_URL": f"{INTERNAL}/.well-known/openid-configuration"}


@pytest.mark.parametrize("listed_at", [PUBLIC, INTERNAL])
def test_browsers_go_to_the_public_address_and_the_app_to_the_internal_one(db, settings, listed_at):
    settings.SSO = read_sso(Environment(AT_INTERNAL | {"CAIPE_OIDC_DISCOVERY_ALLOW_HTTP": "true"}))
    settings.AUTHENTICATION_BACKENDS = ["caipe.accounts.sso.Backend"]
    _issuer_at.cache_clear()
    key, browser = ec.generate_private_key(ec.SECP256R1()), Client()
    names = ("authorization_endpoint", "token_endpoint", "jwks_uri", "userinfo_endpoint")
    with responses.RequestsMock() as network:
        metadata = {"issuer": PUBLIC} | {name: f"{listed_at}/{name}" for name in names}
        network.get(f"{INTERNAL}/.well-known/openid-configuration", json=metadata)
        network.get(
            f"{INTERNAL}/jwks_uri", json={"keys": [ECAlgorithm.to_jwk(key.public_key(), as_dict=True)]}
        )
        sent_to = browser.get("/accounts/oidc/")["Location"]
        assert sent_to.startswith(f"{PUBLIC}/authorization_endpoint?")
        asked = query_of(sent_to)
        claims = {
            "iss": PUBLIC,
            "sub": "s",
            "aud": "broker",
            "exp": time.time() + 60,
            "nonce": asked["nonce"],
        }
        tokens = {"access_token": "a", "id_token": jwt.encode(claims, key, "ES256")}
        network.post(f"{INTERNAL}/token_endpoint", json=tokens)
        network.get(f"{INTERNAL}/userinfo_endpoint", json={"sub": "s", "preferred_username": "ann"})
        page = browser.get("/accounts/oidc/callback/", {"state": asked["state"], "code": "c"}, follow=True)
    assert page.wsgi_request.user.username == "ann"


def test_plain_http_to_it_needs_the_operators_word():
    with pytest.raises(ConfigError, match="set CAIPE_OIDC_DISCOVERY_ALLOW_HTTP=true"):
        read_sso(Environment(AT_INTERNAL))
    with pytest.raises(ConfigError, match="CAIPE_OIDC_ISSUER must start with https"):
        read_sso(
            Environment(AT_INTERNAL | {"CAIPE_OIDC_ISSUER": INTERNAL, "CAIPE_OIDC_DISCOVERY_ALLOW_HTTP": "1"})
        )
