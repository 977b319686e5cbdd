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
    ask, read, write, ask_for_token, custom = re.findall(r"curl .*", demo.output)

    def run(command, **env):
        return json.loads(
            subprocess.run(["sh", "-c", command], env=clean_env(**env), capture_output=True).stdout
        )

    tab = open_tab()
    tab.page.goto("/")
    tab.sign_in("demo", "demo")
    tab.press("Connect Demo Notes")
    tab.allow_at_provider()
    tab.sees("Demo Notes is connected")
    tab.page.goto(run(ask)["consent_url"])
    tab.press("Approve")
    tab.sees("notes-agent may use")
    token = run(ask)["gateway_token"]
    assert run(read, TOKEN=token) == {"notes": ["Buy milk"]}
    assert run(write, TOKEN=token)["code"] == "INSUFFICIENT_SCOPE"
    assert run(ask_for_token)["code"] == "TOKEN_TOO_BROAD"
    tab.page.reload()
    tab.page.get_by_text("Advanced settings", exact=True).click()
    tab.page.get_by_label("Add notes").uncheck()
    tab.page.get_by_label("Delete all your notes").uncheck()
    tab.inspect("demo")
    tab.press("Revoke notes-agent at Demo Notes")
    tab.sees("refused from now on")
    assert run(ask)["code"] == "INSUFFICIENT_SCOPE"
    assert run(read, TOKEN=token)["code"] == "UNAUTHORIZED"
    assert run(custom)["token_type"] == "session"

    tab.page.get_by_text("Advanced settings", exact=True).click()
    tab.page.get_by_label("Add notes").uncheck()
    tab.press("Relink Demo Notes")
    tab.allow_at_provider()
    tab.press("Try your token", "link")
    tab.press("Call Demo Notes")
    tab.sees("Refused (HTTP 403)")
