from pathlib import Path

import pytest
from playwright.sync_api import expect

from connections import audit
from connections.models import Action, Connection, Identity
from tests.support.agents import Robot
from tests.support.people import Person

pytestmark = [pytest.mark.once, pytest.mark.slow]
LONG_SCOPE = "https://www.googleapis.com/auth/calendar.events.public.readonly"
LISTS = ["connections/connection", "broker/approval", "broker/agent", "connectors/connector"]
LISTS += ["connections/auditevent", "auth/user", "connections/identity"]
CLIPPED = """[...document.querySelectorAll('.results')].filter(
    box => box.scrollWidth > box.clientWidth || box.getBoundingClientRect().right > innerWidth).length"""


def test_an_administrators_day(deployment, root, alice, acme, provider, open_tab, javascript):
    table = {"scopes": ["A", "B", LONG_SCOPE]}
    acme(**table)
    deployment.configure(acme=provider.table(**table))
    long_named = Person("someone.with.a.very.long.name@a-department.of.example.com", provider)
    agent = Robot("an-agent-with-quite-a-long-name", table["scopes"], description="Words. " * 30)
    for person in (alice, long_named):
        agent.granted(person, *table["scopes"])
    Connection.objects.filter(user=long_named.user).update(failures=1)
    Identity.objects.create(user=long_named.user, issuer="https://id.example/" + "x" * 90, subject="s" * 90)
    audit.record(Action.GATEWAY_WRITE, alice.user, "acme", detail=f"POST /{'x' * 300}: 200", agent=agent.id)
    deployment.serve()
    tab = open_tab(javascript, viewport={"width": 1280, "height": 720})
    tab.page.goto("/admin/")
    tab.sign_in("root")
    tab.sees("Approvals")
    tab.inspect("admin", desktop=1280)
    for path in LISTS if javascript else ():
        tab.page.goto(f"/admin/{path}/")
        assert tab.page.evaluate(CLIPPED) == 0, path
        tab.inspect(f"admin-{path.partition('/')[2]}", desktop=1280)

    def act_on(name, action):
        tab.page.get_by_role("textbox", name="Search").fill(name)
        tab.press("Search")
        expect(tab.page.locator("#result_list tbody tr")).to_have_count(1)
        tab.page.locator("input.action-select").check()
        tab.page.locator("select[name=action]").select_option(action)
        tab.press("Go")
        tab.sees("This cannot be undone")

    tab.page.goto("/admin/connectors/connector/acme/change/")
    tab.inspect("admin-one-connector", desktop=1280)
    tab.page.locator(".field-failing a").click()
    expect(tab.page.locator("td.field-health")).to_have_text(["Renewal failing"])
    act_on("someone", "revoke")
    tab.inspect("admin-confirm", desktop=1280)
    tab.press("Revoke")
    tab.sees("Acme: the token is revoked")

    tab.page.goto("/admin/broker/approval/")
    act_on("alice", "revoke")
    tab.press("Revoke")
    tab.sees("Ended alice's approval")
    tab.page.goto("/admin/auth/user/")
    act_on("alice", "offboard")
    tab.press("Offboard")
    tab.sees("Offboarded alice")
    tab.inspect("admin-offboarded", desktop=1280)

    tab.page.goto("/admin/connections/auditevent/?action__exact=user_offboarded")
    tab.page.get_by_label("From", exact=True).fill("2020-01-01")
    tab.press("Filter by date")
    with tab.page.expect_download() as download:
        tab.press("Export CSV", "link")
    _, row = Path(download.value.path()).read_text().splitlines()
    assert '"Offboarded","alice"' in row


def test_the_api_viewer_can_make_a_call(deployment, agent, provider, open_tab):
    deployment.configure(acme=provider.table())
    deployment.serve()
    plain = open_tab(javascript=False)
    plain.page.goto("/api/docs")
    plain.sees("OpenAPI document")

    tab = open_tab()
    tab.page.goto("/api/docs")
    tab.sees("/v1/agent-sessions")
    tab.inspect("api")
    tab.press("Authorize")
    key = tab.page.locator(".auth-container", has_text="AgentKey")
    key.get_by_role("textbox").fill(agent.key)
    key.get_by_role("button", name="Apply credentials").click()
    key.get_by_role("button", name="Close").click()
    tab.page.get_by_text("Open Session", exact=True).click()
    tab.sees("consent_url")
    tab.press("Try it out")
    tab.page.locator("textarea").fill('{"scopes": ["acme:gliding"]}')
    tab.press("Execute")
    expect(tab.page.locator(".live-responses-table")).to_contain_text("session_token")
    tab.inspect("api-call")
