"""The project as others install it: away from the checkout, with no extras."""

import re
import signal

import pytest
import requests

from tests.support.databases import free_port
from tests.support.installing import install, snapshot
from tests.support.processes import Process, clean_env

pytestmark = [pytest.mark.once, pytest.mark.slow, pytest.mark.needs("git")]


@pytest.fixture(scope="module", params=["wheel", "git"])
def command(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    return install(folder, snapshot(folder), request.param) / "caipe"


def sign_in(url):
    """Try the demo's account; returns the page that follows, once its styles have loaded."""
    with requests.Session() as browser:
        page = browser.get(url)
        token = re.search(r'name="csrfmiddlewaretoken" value="(\w+)"', page.text)[1]
        page = browser.post(page.url, {"username": "demo", "password": "demo", "csrfmiddlewaretoken": token})
        stylesheet = browser.get(
            re.match(r"http://[^/]+", url)[0] + re.search(r'href="(\S+\.css)"', page.text)[1]
        )
    assert stylesheet.headers["Content-Type"].startswith("text/css")
    assert ".card" in stylesheet.text
    return page.text


def test_the_demo_runs_and_leaves_nothing_behind(command, tmp_path):
    (tmp_path / ".env").write_text("DATABASE_URL=broken\n")
    (tmp_path / "tmp").mkdir()
    env = clean_env(TMPDIR=tmp_path / "tmp", GITHUB_CLIENT_ID="half")
    demo = Process([command, "demo", "--port", free_port()], tmp_path / "log", cwd=tmp_path, env=env)
    try:
        demo.wait_until(lambda: "Ctrl+C" in demo.output, "the demo")
        app_url, provider_url = re.findall(r"http://127.0.0.1:\d+", demo.output)[:2]
        assert "Connect<" in sign_in(app_url)
        assert "Sign in to Demo Notes" in requests.get(f"{provider_url}/login/").text
    finally:
        assert demo.stop(signal.SIGINT) == 0
    assert sorted(path.name for path in tmp_path.rglob("*")) == [".env", "log", "tmp"]
    for url in (app_url, provider_url):
        with pytest.raises(requests.ConnectionError):
            requests.get(url)


def test_serve_runs_without_the_demos_account_or_pages(command, tmp_path):
    url = f"http://127.0.0.1:{(port := free_port())}"
    (tmp_path / ".env").write_text(f"CAIPE_PUBLIC_URL={url}\nGITHUB_CLIENT_ID=id\nGITHUB_CLIENT_SECRET=s\n")
    with Process(
        [command, "serve", "--port", port], tmp_path / "log", cwd=tmp_path, env=clean_env()
    ) as server:
        server.wait_for_url(f"{url}/healthz")
        assert "correct username and password" in sign_in(url)
        assert requests.get(f"{url}/demo/").status_code == 404
        assert requests.get(f"{url}/static/admin/css/base.css").status_code == 200
        assert f"{url}/api/credentials/oauth/github/callback" in server.output
        assert server.stop(signal.SIGTERM) == 0
