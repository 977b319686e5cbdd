import json
import re
import signal
import subprocess

import pytest

from tests.support.processes import clean_env


@pytest.mark.once
@pytest.mark.needs("curl")
def test_the_printed_commands_lead_through_refusal_consent_success_and_revocation(
    deployment, open_tab, request
):
    demo = deployment.run("caipe", "demo", "--port", deployment.port)
    request.addfinalizer(lambda: demo.stop(signal.SIGINT))
    demo.wait_until(lambda: "Ctrl+C" in demo.output, "the demo")
    ask, read, write, custom = re.findall(r"curl .*", demo.output)

    def run(command, **env):
        return json.loads(
            subprocess.run(["sh", "-c", command], env=clean_env(**env), capture_output=True).stdout
        )

    tab = open_tab()
    tab.page.goto("/")
    tab.sign_in("demo", "demo")
    tab.page.get_by_text("Advanced settings", exact=True).click()
    tab.page.get_by_label("Add notes").uncheck()
    tab.page.get_by_label("Delete all your notes").uncheck()
    tab.press("Connect Demo Notes")
    tab.allow_at_provider()
    tab.sees("Demo Notes is connected")
    tab.page.goto(run(ask)["consent_url"])
    tab.press("Approve")
    tab.allow_at_provider()
    tab.sees("notes-agent may use")
    token = run(ask)["access_token"]
    assert run(read, TOKEN=token) == {"notes": ["Buy milk"]}
    assert run(write, TOKEN=token)["error"] == "insufficient_scope"
    tab.page.reload()
    tab.page.get_by_text("Advanced settings", exact=True).click()
    tab.inspect("demo")
    tab.press("Revoke notes-agent at Demo Notes")
    tab.sees("has revoked the token")
    assert run(ask)["code"] == "INSUFFICIENT_SCOPE"
    assert run(read, TOKEN=token)["error"] == "invalid_token"
    assert run(custom)["token_type"] == "session"
