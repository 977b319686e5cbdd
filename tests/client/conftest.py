from contextlib import closing

import pytest
from django.conf import settings

from tests.support.agents import Robot
from tests.support.deployment import SharedServer
from tests.support.provider import Provider

SCOPES = ["repo", "read:org", "gist"]


@pytest.fixture(scope="package")
def broker(django_db_setup, tmp_path_factory, running_issuer):
    server = SharedServer(tmp_path_factory.mktemp("broker"), settings.TEST_DATABASE_URL, **running_issuer.env)
    yield server
    server.deployment.stop()


@pytest.fixture
def deployment(broker, transactional_db):
    return broker.deployment


@pytest.fixture
def provider(broker):
    with closing(Provider(broker.provider_port)) as server:
        yield server


@pytest.fixture
def agent(broker, deployment, acme, provider, monkeypatch):
    """An agent of a running broker, whose connector is shaped like GitHub; its settings are in the environment."""
    table = {"preset": "github", "scopes": SCOPES, "allow_personal_tokens": True}
    table |= {"identity_id": "sub", "identity_name": "name", "revocation_style": "form"}
    table["api_url"] = provider.url
    acme(**table)
    robot = Robot("tools", ["repo", "read:org", "pipeline:trigger"])
    robot.broker = broker.running(acme=provider.table(**table))
    robot.env = {"CAIPE_URL": deployment.url, "CAIPE_AGENT_KEY": robot.key}
    for name, value in robot.env.items():
        monkeypatch.setenv(name, value)
    return robot
