import pytest
from django.utils import timezone

from connections.models import Connection
from connections.upkeep import renew_idle_connections
from tests.broker.test_consent import link_of
from tests.support.agents import Robot, code_of
from tests.support.people import text_of


@pytest.fixture
def paste(alice, acme, provider):
    acme(preset="github", scopes=["repo", "read:org"], allow_personal_tokens=True)

    def paste(token="ghp_classic", status=200, **headers):
        provider.answer("/me", status, {"id": 1, "login": "octocat"}, **headers)
        return alice.post("/connections/acme/personal-token/", {"token": token}, follow=True)

    return paste


@pytest.fixture
def agent(paste):
    return Robot("coder", ["repo", "read:org"])


def test_a_classic_token_has_the_scopes_that_github_reports(paste, alice, agent, provider):
    expiry = {"GitHub_Authentication_Token_Expiration": "2099-01-31 12:00:00 UTC"}
    page = paste(" ghp_classic\n", X_OAuth_Scopes="repo, public_repo", **expiry)
    assert "your public repositories public_repo Write (a personal token)" in text_of(page)
    assert alice.connection().reach == ["repo", "public_repo"]
    assert alice.connection().expires_at.year == 2099
    assert agent.granted(alice, "repo")["access_token"] == "ghp_classic"
    assert provider.exchanges == []
    assert "delete it at Acme" in alice.disconnect().json()["data"]["message"]
    assert "/revoke" not in [path for path, _ in provider.calls]


def test_what_a_classic_token_lacks_is_unavailable(paste, alice, agent):
    paste(X_OAuth_Scopes="repo")
    assert agent.check("repo", user="alice") == ("missing", ["repo"])
    assert agent.check("read:org", user="alice") == ("unavailable", ["read:org"])
    page = text_of(alice.get(link_of(agent.ask("read:org", user="alice"))))
    assert "Paste another" in page and "Approve" not in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"X_OAuth_Scopes": "repo, delete_repo"}, "has delete_repo, which this connector does not allow"),
        ({"status": 401}, "does not accept that token"),
        ({"status": 503}, "could not check the token"),
        ({"token": "ghp_classic\nX-Evil: 1"}, "not a token"),
        ({"token": ""}, "not a token"),
    ],
)
def test_a_wrong_token_is_refused_and_not_shown_again(paste, options, cause):
    page = paste(**options)
    assert page.status_code == 400 and cause in text_of(page)
    assert "ghp_classic" not in page.text
    assert not Connection.objects.exists()


def test_a_fine_grained_token_goes_only_to_a_broader_agent(paste, alice, agent):
    paste("github_pat_fine", X_OAuth_Scopes="")
    assert agent.check("repo", user="alice")[0] == "unknown"
    alice.approve(agent.ask("repo", user="alice"))
    assert code_of(agent.ask("repo", user="alice")) == (403, "TOKEN_TOO_BROAD")
    agent.change(allow_broader_token=True)
    assert agent.granted(alice, "repo")["token_scopes"] is None


def test_upkeep_notices_a_token_that_was_widened_or_deleted(paste, alice, agent, provider):
    paste(X_OAuth_Scopes="repo")
    agent.granted(alice, "repo")
    for status, expected in ((200, "connected"), (401, "needs_reauth")):
        provider.answer("/me", status, {}, X_OAuth_Scopes="repo, admin:org")
        Connection.objects.update(renew_at=timezone.now())
        list(renew_idle_connections())
        assert alice.listed()[0]["status"] == expected
        assert agent.ask("repo", user="alice").status_code == 403


def test_it_is_off_unless_the_connector_allows_it(paste, alice, acme):
    acme(preset="github")
    assert "personal token" not in alice.page()
    assert paste().status_code == 404
