import pytest
from playwright.sync_api import expect

from connectors.config import presets
from tests.support.people import Person
from tests.support.provider import query_of


def test_the_whole_journey(deployment, notes, open_tab, javascript):
    deployment.serve()
    tab = open_tab(javascript)
    tab.page.goto(deployment.url.replace("127.0.0.1", "localhost"))
    tab.inspect("sign-in")
    tab.sign_in()
    tab.sees("Not connected")
    expect(tab.box("notes:write")).to_be_hidden()

    tab.page.get_by_text("Advanced settings", exact=True).click()
    tab.box("notes:write").uncheck()
    tab.box("notes:delete").uncheck()
    tab.inspect("one-provider")
    tab.press("Connect Demo Notes")
    tab.allow_at_provider("Deny")
    tab.sees("the ticks from your last try")
    tab.press("Connect Demo Notes")
    assert query_of(tab.allow_at_provider())["scope"] == "profile:read notes:read"
    tab.sees("Demo Notes is connected.")
    tab.sees("Account: demo")
    expect(tab.page.locator(".held code")).to_have_text(["profile:read", "notes:read"])
    tab.inspect("connected")

    tab.press("Try your token", "link")
    tab.press("Call Demo Notes")
    expect(tab.page.locator(".status")).to_have_text(["Allowed (HTTP 200)"] * 2 + ["Refused (HTTP 403)"] * 2)
    tab.inspect("try")

    tab.page.goto("/")
    tab.press("Relink Demo Notes")
    assert query_of(tab.allow_at_provider())["scope"] == "profile:read notes:read"
    tab.sees("Demo Notes is relinked.")
    tab.press("Relink Demo Notes")
    tab.allow_at_provider("Deny")
    tab.sees("Access was not granted")
    tab.inspect("denied")
    tab.press("Check connection to Demo Notes")
    tab.sees("Demo Notes accepts this connection.")

    tab.box("profile:read").uncheck()
    tab.sees("cannot show which account")
    tab.box("notes:read").uncheck()
    if javascript:
        expect(tab.page.get_by_role("button", name="Relink")).to_be_disabled()
        tab.sees("Tick at least one scope")
    else:
        tab.press("Relink Demo Notes")
        tab.sees("Choose at least one scope.")
    tab.inspect("nothing-ticked")

    tab.press("Disconnect Demo Notes", "link")
    tab.inspect("disconnect")
    tab.press("Disconnect")
    tab.sees("Demo Notes has revoked the token")
    tab.press("Activity", "link")
    tab.sees("Disconnected · Demo Notes")
    tab.inspect("activity")
    names = [cookie["name"] for cookie in tab.page.context.cookies("http://127.0.0.1")]
    assert {"caipe_demo_session", "demo_notes_session"} <= set(names)


@pytest.mark.once
@pytest.mark.slow
def test_the_picker_of_the_real_presets(deployment, open_tab):
    deployment.configure(**{key: {"client_id": "x", "client_secret_env": "ACME_SECRET"} for key in presets()})
    Person("alice")
    deployment.serve()
    tab = open_tab()
    tab.page.goto("/")
    tab.sign_in()
    tab.sees("PagerDuty")
    tab.inspect("presets")
    gitlab, atlassian = (tab.page.locator(f"#provider-{key}") for key in ("gitlab", "atlassian"))

    gitlab.locator("summary").focus()
    tab.page.keyboard.press("Enter")
    tab.box("read_user").uncheck()
    expect(gitlab.get_by_text("Still included while api or read_api is ticked.")).to_be_visible()
    expect(gitlab.get_by_text("cannot show which account")).to_be_hidden()

    atlassian.locator("summary").click()
    atlassian.get_by_role("button", name="Read only").click()
    expect(atlassian.locator("input:not(:checked)[type=checkbox]")).to_have_count(2)
    expect(atlassian).to_contain_text("Only reads")
    expect(tab.box("write:jira-work")).not_to_be_checked()
    atlassian.locator('input[value="offline_access"]').uncheck()
    tab.sees("cannot renew itself")
    tab.inspect("advanced")
    atlassian.get_by_role("button", name="All").click()
    expect(atlassian.locator("input:not(:checked)[type=checkbox]")).to_have_count(0)


@pytest.mark.once
@pytest.mark.slow
def test_a_link_from_another_site_needs_a_confirmation(deployment, provider, open_tab):
    deployment.configure(acme=provider.table())
    Person("alice")
    deployment.serve()
    link = f"<a href='{deployment.url}/api/credentials/oauth/acme/connect?scopes=A,C'>go</a>"
    provider.answer("/elsewhere", 200, link, Content_Type="text/html")
    tab = open_tab()
    for signed_in in (False, True):
        tab.page.goto(provider.url.replace("127.0.0.1", "localhost") + "/elsewhere")
        tab.press("go", "link")
        if not signed_in:
            tab.inspect("signed-out")
            tab.press("Sign in", "link")
            tab.sign_in()
        tab.sees("A link brought you here")
    tab.inspect("confirm")
    provider.grant_scopes = lambda asked: ["A", "B"]
    tab.press("Continue to Acme")
    tab.sees("gave less than you asked for: C is missing")
    tab.sees("gave more than you asked for: B is included")
    tab.inspect("warnings")


@pytest.mark.once
@pytest.mark.slow
def test_the_page_with_no_connector(deployment, open_tab):
    Person("alice")
    deployment.serve()
    tab = open_tab()
    tab.page.goto("/")
    tab.sign_in(password="wrong")
    tab.sees("correct username and password")
    tab.sign_in()
    tab.sees("Nothing to connect yet")
    tab.inspect("empty")
