"""A person's day with seventeen providers, from a request that waits to a change of password."""

from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from connections import audit
from connections.models import Action, id_at
from connectors.config import presets
from tests.support.agents import Robot
from tests.support.people import PASSWORD, Person, names_a_field

pytestmark = [pytest.mark.once, pytest.mark.slow]
READ, WRITE = "read:jira-work", "write:jira-work"


@pytest.fixture
def everything(deployment, configure, provider):
    """All the presets. Atlassian and GitHub are served on loopback, and alice has connected both."""
    tables = {key: {"client_id": "x", "client_secret_env": "ACME_SECRET"} for key in presets()}
    local = {"token_format": "form", "identity_id": "sub", "identity_name": "name", "api_url": provider.url}
    for key, name in {"atlassian": "Atlassian", "github": "GitHub"}.items():
        tables[key] = provider.table(preset=key, name=name, **local)
        del tables[key]["scopes"]
    configure(**tables)
    deployment.configure(**tables)
    provider.account = "alice"
    alice = Person("alice", provider)
    for key in ("atlassian", "github"):
        alice.connect(key=key)
    deployment.serve()
    return alice


def test_requests_a_blocked_approval_and_taking_a_scope(everything, deployment, open_tab, javascript):
    triage = Robot("triage-bot", [READ], description="Sorts new issues each morning.")
    writer = Robot("release-notes", [READ, WRITE, "repo"], description="Drafts the notes for each release.")
    writer.granted(everything, READ, WRITE, delivery="gateway")
    asked, unwanted = triage.ask(READ, user="alice"), writer.ask("repo", user="alice", provider_name="github")
    tab = open_tab(javascript)
    tab.page.goto("/")
    tab.sign_in()
    expect(tab.page.locator("h2.section")).to_have_text(
        ["Needs your attention", "Your accounts", "Not connected"]
    )
    expect(tab.page.locator(".offers > li")).to_have_count(15)
    tab.inspect("seventeen")

    tab.press("Review the request from release-notes", "link")
    tab.press("Decline")
    tab.sees("You declined.")
    assert writer.progress(unwanted) == "declined"

    tab.press("Review the request from triage-bot", "link")
    tab.sees("release-notes loses:")
    tab.sees("no longer show which account")
    tab.inspect("consent-reconnect")
    tab.press("Approve")
    tab.sees("Blocked")
    assert triage.progress(asked) == "insufficient" and not names_a_field(tab.page.inner_text("main"))
    tab.inspect("blocked")

    tab.press(f"Remove {WRITE} from release-notes")
    tab.sees(f"release-notes may no longer use {WRITE}")
    tab.press("Unblock triage-bot at Atlassian", "link")
    tab.sees("No agent loses anything")
    tab.inspect("unblock")
    tab.press("Reconnect with only this")
    tab.sees(f"triage-bot may use {READ}")
    expect(tab.page.get_by_text("Needs your attention")).to_have_count(0)

    tab.press("Revoke triage-bot at Atlassian")
    everything.connect(f"{READ} {WRITE}", key="atlassian")
    tab.page.goto(deployment.ask(triage, READ, user="alice").json()["consent_url"])
    tab.press("Approve and reconnect with only this")
    tab.sees(f"triage-bot may use {READ}")
    assert triage.ask(READ, user="alice").json()["token_scopes"] == ["offline_access", READ]


def test_activity_and_a_new_password(everything, open_tab, javascript):
    alice, noon = everything, datetime(2026, 3, 2, 12, 0, tzinfo=UTC)
    audit.record(Action.REFRESH_FAILURE, alice.user, "github", at=noon, id=id_at(noon))
    reader, pushy = Robot("reader", [READ]), Robot("pushy", ["repo"])
    for _ in range(3):
        reader.granted(alice, READ, delivery="gateway")
    alice.decline(pushy.ask("repo", user="alice", provider_name="github"))
    pushy.ask("read:org", user="alice")
    tab = open_tab(javascript, timezone_id="Asia/Tokyo", locale="en-GB")
    tab.page.goto("/activity/")
    tab.sign_in()
    tab.sees("3 times")
    expect(tab.page.locator("time").last).to_have_text(
        "2 Mar 2026, " + ("21:00" if javascript else "12:00 UTC")
    )
    tab.inspect("activity-all")
    tab.page.get_by_label("Agent").select_option("pushy")
    tab.page.get_by_label("Provider").select_option("GitHub")
    tab.press("Filter")
    expect(tab.page.locator(".events strong")).to_have_text(["Refused", "Declined", "Asked for approval"])

    tab.press("Password", "link")
    for old, says in (("wrong", "entered incorrectly"), (PASSWORD, "Your password is changed")):
        tab.page.get_by_label("Current password").fill(old)
        for label in ("New password", "New password again"):
            tab.page.get_by_label(label, exact=True).fill("a much longer phrase")
        if old == PASSWORD:
            tab.inspect("password")
        tab.press("Change password")
        tab.sees(says)
