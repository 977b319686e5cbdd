import pytest
import requests

from tests.support.agents import Robot
from tests.support.people import Person
from tests.support.provider import query_of

pytestmark = [pytest.mark.once, pytest.mark.slow]


def asker(deployment, agent, user="alice"):
    def ask(*scopes):
        body = {"user": user, "scopes": scopes}
        return requests.post(
            f"{deployment.url}/v1/agent-sessions", json=body, headers={"X-API-Key": agent.key}
        ).json()

    return ask


def test_read_then_write_then_revoke(deployment, notes, open_tab):
    deployment.serve()
    ask = asker(
        deployment, Robot("notes-agent", ["notes:read", "notes:write"], description="Tidies your notes.")
    )

    def can(session):
        url, headers = f"{notes.url}/api/notes", {"Authorization": f"Bearer {session['access_token']}"}
        return [
            requests.request(method, url, headers=headers).status_code for method in ("GET", "POST", "DELETE")
        ]

    tab = open_tab()
    tab.page.goto("/")
    tab.sign_in()
    tab.press("Connect Demo Notes")
    assert len(query_of(tab.allow_at_provider())["scope"].split()) == 4
    tab.sees("No agent may use your account")

    tab.page.goto(ask("notes:read")["consent_url"])
    tab.press("Approve")
    assert query_of(tab.allow_at_provider())["scope"] == "notes:read"
    tab.sees("notes-agent may use notes:read")
    assert can(ask("notes:read")) == [200, 403, 403]

    refusal = ask("notes:read", "notes:write")
    assert refusal["missing_scopes"] == ["notes:write"]
    tab.page.goto(refusal["consent_url"])
    tab.sees("It already has")
    tab.inspect("consent")
    tab.press("Approve")
    assert query_of(tab.allow_at_provider())["scope"] == "notes:read notes:write"
    tab.sees("Last used")
    both = ask("notes:read", "notes:write")
    assert can(both) == [200, 200, 403]
    tab.inspect("agents")

    tab.press("Revoke notes-agent at Demo Notes")
    tab.sees("notes-agent gets no more tokens")
    assert ask("notes:read")["code"] == "INSUFFICIENT_SCOPE"
    assert can(both) == [401, 401, 401]
    tab.press("Check connection to Demo Notes")
    tab.sees("accepts this connection")


def test_the_other_states_of_the_pages(deployment, configure, provider, open_tab):
    tables = {
        "acme": provider.table(preset="atlassian", name="Atlassian", token_format="form"),
        "github": {"client_id": "x", "allow_personal_tokens": True},
    }
    tables["acme"]["scopes"] = ["read:me", "read:jira-work", "write:jira-work"]
    configure(**tables)
    deployment.configure(**tables)
    alice = Person("alice", provider, is_staff=True, is_superuser=True)
    alice.connect()
    agent = Robot("triage-bot", ["read:jira-work"], description="Sorts new issues each morning.")
    deployment.serve()
    tab, ask = open_tab(), asker(deployment, agent)

    tab.page.goto(ask("read:jira-work")["consent_url"])
    tab.sign_in()
    tab.sees("Approving alone will not be enough")
    tab.inspect("consent-too-broad")
    agent.change(allow_broader_token=True)
    tab.page.reload()
    tab.sees("whatever is ticked above")
    tab.inspect("consent-broader")
    tab.press("Approve")
    tab.sees("Its token also has")
    assert len(ask("read:jira-work")["token_scopes"]) == 3

    provider.end_all_grants()
    tab.press("Check connection to Atlassian")
    tab.sees("Needs a relink")
    tab.page.get_by_text("Use a personal token instead").click()
    tab.inspect("needs-relink")
    tab.press("Relink Atlassian")
    tab.sees("Atlassian is relinked")

    tab.page.goto("/admin/broker/agent/add/")
    tab.page.get_by_label("Agent id").fill("typed-in")
    tab.press("Save")
    tab.sees("caipe_")


def test_the_relink_form_says_who_loses_what(deployment, notes, open_tab, javascript):
    deployment.serve()
    ask, tab = asker(deployment, Robot("notes-agent", ["notes:read", "notes:write"])), open_tab(javascript)
    warning = tab.page.get_by_text("notes-agent will lose notes:write")

    def approve_writing():
        tab.press("Approve")
        tab.allow_at_provider()
        tab.sees("notes-agent may use notes:write")
        tab.page.get_by_text("Advanced settings", exact=True).click()

    tab.page.goto("/")
    tab.sign_in()
    tab.press("Connect Demo Notes")
    tab.allow_at_provider()
    tab.sees("Demo Notes is connected")
    tab.page.goto(ask("notes:write")["consent_url"])
    approve_writing()
    assert warning.is_visible() != javascript
    tab.box("notes:write").uncheck()
    assert warning.is_visible()
    tab.inspect("relink-takes-away")
    tab.press("Relink Demo Notes")
    tab.allow_at_provider()
    tab.sees("notes-agent may no longer use notes:write")

    tab.page.goto(ask("notes:write")["consent_url"])
    tab.sees("You left notes:write unticked")
    tab.inspect("consent-unticked")
    approve_writing()
    if javascript:
        assert not warning.is_visible()
        tab.press("Read only")
        assert warning.is_visible()
        tab.inspect("relink-approved-apart")


def test_an_account_without_scopes_can_be_approved(deployment, provider, open_tab):
    deployment.configure(acme=provider.table(scopes=[]))
    deployment.serve()
    Person("alice")
    agent, tab = Robot("pages-agent", []), open_tab()
    tab.page.goto(deployment.ask(agent, user="alice", provider_name="acme").json()["consent_url"])
    tab.sign_in()
    tab.sees("has no scopes to choose from")
    tab.inspect("consent-no-scopes")
    tab.press("Approve")
    tab.sees("pages-agent may use the account at Acme")
    tab.inspect("approved-no-scopes")
