import pytest

from tests.support.agents import Robot

SCOPES = ["repo", "read:org", "gist"]


@pytest.fixture
def agent(deployment, acme, provider, monkeypatch):
    """An agent of a running broker, whose connector is shaped like GitHub; its settings are in the environment."""
    table = {"preset": "github", "scopes": SCOPES, "allow_personal_tokens": True}
    table |= {"identity_id": "sub", "identity_name": "name", "revocation_style": "form"}
    acme(**table)
    deployment.configure(acme=provider.table(**table))
    robot = Robot("tools", ["repo", "read:org", "pipeline:trigger"])
    robot.broker = deployment.serve()
    robot.env = {"CAIPE_URL": deployment.url, "CAIPE_AGENT_KEY": robot.key}
    for name, value in robot.env.items():
        monkeypatch.setenv(name, value)
    return robot
