import pytest
from playwright.sync_api import expect

from tests.browser.test_agents import asker
from tests.support.agents import Robot
from tests.support.issuer import Issuer

pytestmark = pytest.mark.slow


def test_sign_in_connect_and_come_back_to_a_consent_link(deployment, notes, open_tab):
    issuer = Issuer(deployment.folder / "issuer", deployment.url)
    deployment.processes.append(issuer.process)
    issuer.set_claims(ann={"preferred_username": "ann@corp.example", "groups": ["admins"]})
    server = deployment.serve(**issuer.env, CAIPE_LOCAL_PASSWORDS="off", CAIPE_OIDC_ADMIN_GROUP="admins")
    assert f"{deployment.url}/accounts/oidc/callback/" in server.output

    def sign_in(tab):
        expect(tab.page.get_by_label("Password")).to_have_count(0)
        tab.press("Sign in with your organization", "link")
        tab.sign_in("ann", "demo")

    tab = open_tab()
    tab.page.goto("/")
    tab.inspect("sso")
    sign_in(tab)
    tab.press("Connect Demo Notes")
    tab.allow_at_provider()
    tab.sees("Demo Notes is connected")
    tab.press("Admin", "link")
    tab.sees("Single sign-on identities")

    ask, signed_out = asker(deployment, Robot("notes-agent", ["notes:read"]), "ann@corp.example"), open_tab()
    signed_out.page.goto(link := ask("notes:read")["consent_url"])
    sign_in(signed_out)
    signed_out.sees("notes-agent asks to use your Demo Notes account")
    assert signed_out.page.url == link
    signed_out.press("Approve")
    signed_out.allow_at_provider()
    signed_out.sees("notes-agent may use")
    assert ask("notes:read")["token_scopes"] == ["notes:read"]
