"""The manual's examples, run as they are printed, against the demo."""

import asyncio
import html
import json
import re
import signal
import subprocess
import sys

import pytest
import requests
from mcp import Client, StdioServerParameters

from tests.support.databases import free_port
from tests.support.docs import code_blocks, matches
from tests.support.processes import Process, clean_env

pytestmark = [pytest.mark.once, pytest.mark.needs("curl")]


class Demo:
    """Its person, who presses the first button on each page until they are back at My Connections."""

    def __init__(self, output):
        self.env = dict(re.findall(r"(CAIPE_\w+)=(\S+)", output))
        self.home, self.browser = self.env["CAIPE_URL"] + "/", requests.Session()

    def press_through(self, page, action=None):
        while action or page.url != self.home:
            inputs = re.findall(r'<input type="(?:hidden|checkbox)" name="(\w+)" value="([^"]*)"', page.text)
            buttons = re.findall(r'<button[^>]* name="(answer|allow)" value="(\w+)"', page.text)
            form = [(name, html.unescape(value)) for name, value in inputs + buttons[:1]]
            page = self.browser.post(action or page.url, [*form, ("username", "demo"), ("password", "demo")])
            page.raise_for_status()
            action = None
        return page

    def approve(self, link):
        self.press_through(self.browser.get(link))

    def start_over(self):
        page = self.press_through(self.browser.get(self.home))
        for path in re.findall(r'href="/(\S+/disconnect/)"', page.text):
            page = self.press_through(self.browser.get(self.home + path))
        assert (
            "Demo Notes is connected"
            in self.press_through(page, f"{self.home}connections/demo/connect/").text
        )

    def run(self, *command, **env):
        return subprocess.check_output(command, env=clean_env(**self.env, **env), text=True)


@pytest.fixture(scope="module")
def running_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "caipe", "demo", "--port", free_port()]
    process = Process(command, folder / "log", cwd=folder, env=clean_env())
    process.wait_until(lambda: "Ctrl+C" in process.output, "the demo")
    yield Demo(process.output)
    process.stop(signal.SIGINT)


@pytest.fixture
def demo(running_demo):
    running_demo.start_over()
    return running_demo


@pytest.mark.parametrize(("page", "replies"), [("agents.md", 8), ("gateway.md", 4)])
def test_the_commands_give_the_replies_shown(demo, page, replies):
    exported, compared = {}, 0
    for language, text in code_blocks(page):
        if language == "python":
            demo.run(sys.executable, "-c", text, **exported)
        elif language == "sh":
            reply = json.loads(demo.run("sh", "-c", text, **exported))
            exported |= {name.upper(): value for name, value in reply.items()}
            if "consent_url" in reply:
                demo.approve(reply["consent_url"])
                exported["REQUEST_ID"] = reply["consent_url"].split("/")[-2]
        elif language == "json":
            assert matches(json.loads(text), reply), reply
            compared += 1
    assert compared == replies


def test_the_clients_page(demo):
    guarded, sessions, verifying = [
        text for language, text in code_blocks("client.md") if language == "python"
    ]

    async def call_tool():
        async with Client(
            StdioServerParameters(command=sys.executable, args=["-c", guarded], env=demo.env)
        ) as client:
            return (await client.call_tool("list_notes")).content[0].text

    assert "needs your approval for notes:read" in asyncio.run(call_tool())
    demo.approve(re.search(r"Approve .* at (\S+)", demo.run(sys.executable, "-c", sessions))[1])
    assert "Buy milk" in asyncio.run(call_tool())
    assert demo.run(sys.executable, "-c", sessions).count("Buy milk") == 2
    assert demo.run(sys.executable, "-c", verifying) == "notes-agent\n"
