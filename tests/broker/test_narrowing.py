"""No agent receives a token that reaches beyond what the user approved."""

import pytest

from connections.models import Connection
from tests.broker.test_consent import link_of
from tests.connections.test_disconnect import retry_now
from tests.support.agents import Robot, code_of
from tests.support.people import expire, text_of

TOO_BROAD = (403, "TOKEN_TOO_BROAD")


def approve_and_ask(agent, person, *scopes):
    page = person.approve(agent.ask(*scopes, user=person.name))
    return text_of(page), agent.ask(*scopes, user=person.name)


@pytest.mark.parametrize("mode", ["none", "separate_grant", "refresh"])
def test_the_users_own_token_is_used_when_it_is_within_the_approval(agent, alice, acme, provider, mode):
    acme(narrowing=mode, always_added_scopes=["openid"])
    provider.grant_scopes = lambda asked: [*asked, "openid"]
    own = alice.connect("A")
    session = agent.granted(alice, "A")
    assert (session["access_token"], session["token_scopes"]) == (own.tokens().access, ["A", "openid"])
    assert (len(provider.exchanges), provider.refreshes) == (1, [])


class TestNone:
    def test_a_broad_token_is_withheld_until_the_user_relinks_with_less(self, agent, alice):
        alice.connect()
        assert "Approving alone will not be enough" in text_of(
            alice.get(link_of(agent.ask("A", user="alice")))
        )
        page, refusal = approve_and_ask(agent, alice, "A")
        assert code_of(refusal) == TOO_BROAD
        error = refusal.json()["error"]
        assert "relinks Acme with fewer scopes" in error and "allow_broader_token" in error
        assert "Blocked" in page and "allow_broader_token" not in page
        alice.connect("A")
        assert agent.ask("A", user="alice").json()["token_scopes"] == ["A"]

    def test_a_broader_token_needs_the_admin_and_the_user(self, agent, alice):
        alice.connect("A B")
        approve_and_ask(agent, alice, "A")
        agent.change(allow_broader_token=True, allowed_scopes=["A"])
        refusal = agent.ask("A", user="alice")
        assert "helper can do all of the following, whatever is ticked above. A B" in text_of(
            alice.get(link_of(refusal))
        )
        session = agent.granted(alice, "A")
        assert (session["scopes_granted"], session["token_scopes"]) == (["A"], ["A", "B"])
        assert "Its token also has: B" in alice.page()
        agent.change(allow_broader_token=False)
        assert code_of(agent.ask("A", user="alice")) == TOO_BROAD
        assert not agent.is_active(session)

    def test_only_the_reach_that_the_page_showed_is_accepted(self, agent, alice):
        agent.change(allow_broader_token=True)
        alice.connect("A B")
        link = link_of(agent.ask("A", user="alice"))
        alice.connect("A B C")
        alice.post(link, {"answer": "approve", "scopes": "A", "reach": ["A", "B"]})
        assert code_of(agent.ask("A", user="alice")) == (403, "INSUFFICIENT_SCOPE")

    @pytest.mark.parametrize("widening", ["relink", "refresh", "agent shrinks"])
    def test_the_rule_is_checked_at_every_release(self, agent, alice, provider, widening):
        agent.granted(alice, "A", "B")
        if widening == "relink":
            alice.connect("A B C")
        elif widening == "refresh":
            provider.edit_reply = lambda reply: reply | {"scope": "A B C"}
            expire(alice.connection())
        else:
            agent.change(allowed_scopes=["A"])
        assert code_of(agent.ask("A", user="alice")) == TOO_BROAD

    def test_a_connector_that_offers_nothing_narrow_enough_says_so(self, alice, acme):
        acme(scopes=["A"], implies={"A": ["B"]})
        agent = Robot("r", ["B"])
        assert "only inside a broader scope" in agent.ask("B", user="alice").json()["error"]
        agent.change(allow_broader_token=True)
        assert agent.granted(alice, "B")["token_scopes"] == ["A"]


class TestSeparateGrant:
    @pytest.fixture(autouse=True)
    def connected(self, acme, alice):
        acme(narrowing="separate_grant")
        self.own = alice.connect()

    def test_each_agent_gets_a_grant_of_its_own(self, agent, alice, provider):
        first, second = agent.granted(alice, "A"), Robot("other", ["A"]).granted(alice, "A")
        assert provider.reach(first["access_token"]) == provider.reach(second["access_token"]) == ["A"]
        assert first["access_token"] != second["access_token"]
        assert (alice.connection().sealed, len(alice.listed())) == (self.own.sealed, 1)
        held = Connection.objects.exclude(holder="").first()
        assert alice.delete(f"/api/credentials/connections/{held.pk}").status_code == 404

    def test_the_grant_is_refreshed_and_replaced_like_any_other(self, agent, alice, provider):
        agent.granted(alice, "A")
        expire(Connection.objects.exclude(holder="").get())
        refreshed = agent.granted(alice, "A")["access_token"]
        assert provider.reach(refreshed) == ["A"]
        assert provider.reach(agent.granted(alice, "B")["access_token"]) == ["A", "B"]
        assert provider.reach(refreshed) is None

    @pytest.mark.parametrize("ending", ["revoke", "disconnect", "other account"])
    def test_the_grant_is_revoked_with_the_approval(self, agent, alice, provider, ending):
        token = agent.granted(alice, "A")["access_token"]
        provider.account = "someone-else"
        {
            "revoke": lambda: alice.revoke(agent),
            "disconnect": alice.disconnect,
            "other account": alice.connect,
        }[ending]()
        assert provider.reach(token) is None
        assert not Connection.objects.exclude(holder="").exists()
        assert bool(provider.reach(self.own.tokens().access)) == (ending == "revoke")

    def test_a_provider_that_ignores_the_narrower_request_gets_its_token_withheld(
        self, agent, alice, provider
    ):
        provider.grant_scopes = lambda asked: ["A", "B", "C"]
        page, refusal = approve_and_ask(agent, alice, "A")
        assert code_of(refusal) == TOO_BROAD and "withheld" in page

    def test_a_grant_for_another_account_is_refused_and_revoked(self, agent, alice, provider):
        provider.account = "someone-else"
        page, refusal = approve_and_ask(agent, alice, "A")
        assert "signed in to Acme as someone-else" in page and refusal.status_code == 403
        assert provider.reach(list(provider.access)[-1]) is None

    def test_a_grant_whose_account_cannot_be_confirmed_is_refused(self, agent, alice, provider):
        provider.answer("/me", 502)
        page, refusal = approve_and_ask(agent, alice, "A")
        assert "nothing was approved. Try again" in page and refusal.status_code == 403

    def test_a_grant_that_comes_back_short_is_named(self, agent, alice, provider):
        provider.grant_scopes = lambda asked: ["A"]
        page, refusal = approve_and_ask(agent, alice, "A", "B")
        assert "was asked for B and did not grant it" in page
        assert "asking again may not help" in refusal.json()["error"]

    @pytest.mark.parametrize("loss", [{"providers": []}, {"allowed_scopes": ["B"]}])
    def test_a_grant_that_its_agent_may_no_longer_have_is_revoked(self, agent, alice, provider, loss):
        session = agent.granted(alice, "A")
        agent.change(**loss)
        agent.change(providers=None, allowed_scopes=["A"])
        retry_now()
        assert provider.reach(session["access_token"]) is None and not agent.is_active(session)

    def test_an_agent_that_shrinks_needs_a_narrower_grant(self, agent, alice, provider):
        agent.granted(alice, "A", "B")
        agent.change(allowed_scopes=["A"])
        assert provider.reach(agent.granted(alice, "A")["access_token"]) == ["A"]

    def test_two_tokens_that_each_hold_half_lead_to_one_that_holds_all(self, agent, alice):
        agent.granted(alice, "A")
        alice.connect("B")
        agent.granted(alice, "B")
        assert agent.granted(alice, "A", "B")["token_scopes"] == ["A", "B"]


class TestRefresh:
    @pytest.fixture(autouse=True)
    def connected(self, acme, alice):
        acme(narrowing="refresh")
        self.own = alice.connect()

    def test_a_session_gets_exactly_its_scopes_and_the_token_is_cached(self, agent, alice, provider):
        tokens = [agent.granted(alice, *scopes)["access_token"] for scopes in ("AB", "A", "BA", "A")]
        assert [provider.reach(token) for token in tokens] == [["A", "B"], ["A"]] * 2
        assert [form["scope"] for form in provider.refreshes] == ["A B", "A"]
        assert (alice.connection().reach, alice.connection().tokens().access) == (
            list("ABC"),
            self.own.tokens().access,
        )
        assert provider.refresh[alice.connection().tokens().refresh].alive

    def test_a_disconnect_revokes_the_narrow_tokens_too(self, agent, alice, provider):
        token = agent.granted(alice, "A")["access_token"]
        alice.disconnect()
        assert token in [form["token"] for path, form in provider.calls if path == "/revoke"]

    def test_a_rejected_narrow_token_is_replaced(self, agent, alice, provider):
        first = agent.granted(alice, "A")
        second = agent.granted(alice, "A", rejected_session_id=first["session_id"])
        assert second["access_token"] != first["access_token"] and second["token_scopes"] == ["A"]

    @pytest.mark.parametrize("how", ["full scope", "silent", "invalid_scope"])
    def test_a_provider_that_ignores_the_narrower_request_gets_its_token_withheld(
        self, agent, alice, provider, how
    ):
        provider.narrows = False
        if how == "silent":
            provider.edit_reply = lambda reply: reply | {"scope": None}
        elif how == "invalid_scope":
            provider.answer("/token", 400, {"error": "invalid_scope"})
        assert (
            code_of(approve_and_ask(agent, alice, "A")[1])
            == code_of(agent.ask("A", user="alice"))
            == TOO_BROAD
        )
        assert len(provider.refreshes) == 1
        assert agent.check("A", user="alice")[0] == "unavailable"
        provider.behave()
        agent.change(allow_broader_token=True)
        expire(alice.connection())
        assert agent.granted(alice, "A")["token_scopes"] == ["A", "B", "C"]


class TestUnknownReach:
    @pytest.fixture(autouse=True)
    def github_app(self, acme, alice, provider):
        acme(preset="github", scopes=["A", "B"])
        provider.edit_reply = lambda reply: (
            reply | {"access_token": "ghu_" + reply["access_token"], "scope": ""}
        )
        alice.connect()

    def test_an_ordinary_agent_is_refused_with_no_consent_loop(self, agent, alice, provider):
        _, refusal = approve_and_ask(agent, alice, "A")
        assert code_of(refusal) == TOO_BROAD and "consent_url" not in refusal.json()
        assert len(provider.exchanges) == 1

    def test_a_broader_agent_gets_that_one_token_and_no_claim_about_it(self, agent, alice):
        agent.change(allow_broader_token=True)
        assert "anything that your Acme token allows" in text_of(
            alice.get(link_of(agent.ask("A", user="alice")))
        )
        assert agent.granted(alice, "A")["token_scopes"] is None
        alice.connect()
        assert code_of(agent.ask("A", user="alice")) == (403, "INSUFFICIENT_SCOPE")
