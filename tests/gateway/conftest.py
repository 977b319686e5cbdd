from contextlib import closing

import pytest
from django.conf import settings

from connections.models import AuditEvent
from tests.support.agents import Robot, Through
from tests.support.api import Api
from tests.support.deployment import SharedServer
from tests.support.provider import Provider

READ = ["GET", "HEAD"]
ROUTES = [
    {"methods": READ, "path": "/notes/**", "scopes": ["A"]},
    {"methods": ["POST"], "path": "/notes/search", "scopes": ["A"], "reads": True},
    {"methods": ["POST", "PUT", "DELETE"], "path": "/notes/**", "scopes": ["B"]},
    {"methods": ["GET"], "path": "/notes/audit", "scopes": ["C"]},
    {"methods": READ, "path": "/either", "scopes": ["A", ["B", "C"]]},
    {"path": ["/keys/**", "/notes/*/token"], "deny": True},
]
PRESET_SCOPES = {
    "github": ["repo", "read:org"],
    "gitlab": ["api", "read_api"],
    "atlassian": ["read:jira-work", "write:jira-work"],
    "webex": ["spark:messages_read", "spark:messages_write"],
}


def tables(provider, api):
    """`acme` cannot narrow and has rules; `plain` has none; the presets keep their own."""
    common = {"api_url": api.url, "token_format": "form", "revocation_style": "form", "identity_id": "sub"}
    return {
        "acme": provider.table(api_url=f"{api.url}/api", routes=ROUTES, secret_fields=["secret"]),
        "plain": provider.table(name="Plain", api_url=api.url, scopes=["X", "Y"]),
        "refreshing": provider.table(api_url=api.url, scopes=["R", "S"], narrowing="refresh"),
        "tokens": provider.table(name="Tokens", scopes=["T"]),
    } | {key: provider.table(name=key, scopes=scopes, **common) for key, scopes in PRESET_SCOPES.items()}


@pytest.fixture(scope="package")
def shared_server(django_db_setup, django_db_blocker, tmp_path_factory):
    server = SharedServer(tmp_path_factory.mktemp("gateway"), settings.TEST_DATABASE_URL)
    yield server
    server.deployment.stop()
    with django_db_blocker.unblock():
        AuditEvent.objects.all().delete()  # Its last batch may have come after the last test.


@pytest.fixture
def provider(shared_server):
    with closing(Provider(shared_server.provider_port)) as server:
        yield server


@pytest.fixture
def api(shared_server):
    with closing(Api(shared_server.api_port)) as server:
        yield server


@pytest.fixture
def acme(transactional_db, configure, provider, api):
    configure(**tables(provider, api))


@pytest.fixture
def agent(acme):
    return Robot("helper", [*"ABCXYRST", *(s for scopes in PRESET_SCOPES.values() for s in scopes)])


@pytest.fixture
def server(shared_server, acme, provider, api, settings):
    """The running broker. It must log no traceback but that of a reply which a test broke off."""
    settings.PUBLIC_URL = shared_server.deployment.url
    process = shared_server.running(**tables(provider, api))
    process.port, logged_before = shared_server.deployment.port, len(process.output)
    yield process
    logged = process.output[logged_before:]
    assert logged.count("Traceback") == logged.count("\nReplyBroken: "), logged
    assert not [secret for secret in provider.secrets if secret in logged]


@pytest.fixture
def own_server(deployment, acme, provider, api):
    """Starts a broker for this test alone, with other settings."""
    deployment.configure(**tables(provider, api))
    return deployment.serve


@pytest.fixture
def session(server, agent, alice):
    """Opens a gateway session. Alice has connected with every scope, and approves what she is asked."""

    def open_session(*scopes, key="acme", **fields):
        if not alice.connection(key):
            alice.connect(key=key)
        return Through(agent.granted(alice, *scopes, delivery="gateway", **fields), server.port)

    return open_session
