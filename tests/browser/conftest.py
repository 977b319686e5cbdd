import os
import shutil

import pytest
from django.db import connections
from playwright.sync_api import sync_playwright

from caipe.demo.connector import SECRET_NAME, connectors_toml
from tests.browser.tab import Tab
from tests.support.deployment import DemoProvider
from tests.support.people import Person
from tests.support.provider import CLIENT_SECRET

# Chromium's own background traffic stays off, and no name but loopback resolves.
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
FLAGS += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"]


@pytest.fixture
def open_tab(deployment, monkeypatch):
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("Browser tests need Chromium: apt install chromium, or set CHROMIUM to its path")
    # Playwright's event loop makes Django take this thread for async code.
    monkeypatch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "1")
    tabs = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)

        def open_tab(javascript=True, **options):
            context = browser.new_context(java_script_enabled=javascript, base_url=deployment.url, **options)
            tabs.append(Tab(context.new_page(), javascript))
            return tabs[-1]

        yield open_tab
        connections.close_all()
        browser.close()
    assert [problem for tab in tabs for problem in tab.problems] == []


@pytest.fixture(params=[True, False], ids=["javascript", "no javascript"])
def javascript(request):
    return request.param


@pytest.fixture
def notes(deployment):
    """The demo provider, configured as a connector of the deployment, and the user alice."""
    provider = DemoProvider(deployment.folder, deployment.url)
    deployment.processes.append(provider.process)
    deployment.configure(connectors_toml(provider.url))
    deployment.env |= {SECRET_NAME: CLIENT_SECRET, "DJANGO_SETTINGS_MODULE": "caipe.demo.settings"}
    Person("alice")
    return provider
