import json
import os
import sys
import time
from functools import lru_cache

import jwt
import pytest
from django.conf import settings as django_settings
from django.contrib.contenttypes.models import ContentType
from django.core.management.commands import flush
from hypothesis import settings as hypothesis_settings

from caipe.accounts.issuer import _issuer_at
from caipe.config.sso import Sso
from connections.models import Identity
from connections.token_care import provider_slots
from connectors.addresses import is_loopback
from connectors.config import build_provider
from connectors.environment import Environment
from connectors.sync import sync_connectors
from tests.support.agents import Robot
from tests.support.deployment import Deployment
from tests.support.issuer import Issuer
from tests.support.people import Person
from tests.support.provider import CLIENT_SECRET, Provider

pytest_plugins = ["tests.support.selection"]

hypothesis_settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis_settings.load_profile("seeded")


def _loopback_only(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] and not is_loopback(os.fsdecode(arguments[0])):
        raise RuntimeError(f"a test tried to reach {arguments[0]}")


sys.addaudithook(_loopback_only)


@pytest.fixture(scope="session")
def django_db_modify_db_settings():
    """Each of pytest's workers has a database server of its own, so names need no suffix."""


@pytest.fixture(scope="session", autouse=True)
def _quick_flushes():
    """Emptying the tables after a test need not rebuild Django's permissions, nor look over the indexes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(flush, "emit_post_migrate_signal", lambda *_: ContentType.objects.clear_cache())
        yield


@pytest.fixture(autouse=True)
def _fresh_bulkheads():
    provider_slots._bulkheads.clear()


@pytest.fixture
def provider():
    server = Provider()
    yield server
    server.close()


@lru_cache(32)
def _built(key, table):
    return build_provider(
        key, json.loads(table), Environment({"ACME_SECRET": CLIENT_SECRET, "WRONG_SECRET": "wrong"})
    )


@pytest.fixture
def configure(db, settings):
    """Replace the configuration with these connector tables, as a restart would."""

    def apply(**tables):
        settings.CONNECTORS = {key: _built(key, json.dumps(table)) for key, table in tables.items()}
        return sync_connectors()

    return apply


@pytest.fixture
def acme(configure, provider):
    """The connector `acme`, allowing A, B and C. Call it to change its table."""

    def change(**overrides):
        return configure(acme=provider.table(**overrides))

    change()
    return change


@pytest.fixture
def alice(acme, provider):
    return Person("alice", provider)


@pytest.fixture
def bob(acme, provider):
    return Person("bob", provider)


@pytest.fixture
def root(acme, provider):
    return Person("root", provider, is_staff=True, is_superuser=True)


@pytest.fixture
def agent(acme):
    return Robot("helper", ["A", "B", "C", "acme:gliding", "acme:flaring"])


@pytest.fixture
def deployment(transactional_db, tmp_path):
    running = Deployment(tmp_path, django_settings.TEST_DATABASE_URL)
    yield running
    running.stop()


@pytest.fixture(scope="session")
def running_issuer(tmp_path_factory):
    server = Issuer(tmp_path_factory.mktemp("issuer"))
    yield server
    server.process.stop()


@pytest.fixture
def issuer(running_issuer, acme, settings):
    """Single sign-on against a real server, turned on in this process."""
    settings.SSO = Sso(running_issuer.issuer, "broker", CLIENT_SECRET)
    settings.AUTHENTICATION_BACKENDS = [*settings.AUTHENTICATION_BACKENDS, "caipe.accounts.sso.Backend"]
    running_issuer.set_claims()
    _issuer_at.cache_clear()
    return running_issuer


@pytest.fixture
def anns_token(issuer, alice):
    """Her access token for the audience `tools`. She is alice here."""
    issuer.set_claims(ann={"sub": "s-ann"})
    Identity.objects.create(user=alice.user, issuer=issuer.issuer, subject="s-ann")
    return issuer.token("ann", "tools")


@pytest.fixture
def wrong_tokens(issuer, anns_token):
    """Each with a word of why it is refused."""
    claims = jwt.decode(anns_token, options={"verify_signature": False})
    return {
        issuer.sign(claims | {"iss": "https://other.example"}): "another issuer",
        issuer.sign(claims | {"aud": "broker"}): "another audience",
        issuer.sign(claims | {"exp": int(time.time()) - 1}): "expired",
        issuer.id_token("ann", "tools"): "ID token",
        issuer.sign(claims | {"typ": "Refresh"}): "another kind",
        issuer.sign(claims | {"sub": "a\0"}): "subject",
        jwt.encode(claims, None, "none"): "not a valid JWT",
        "opaque-token": "not a valid JWT",
    }
