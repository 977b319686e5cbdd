from urllib.parse import urlsplit

import pytest
from django.test import Client
from django.utils import timezone

from broker.issuing import provider_tokens
from broker.models import Approval, ConsentRequest
from connections.models import AuditEvent
from tests.support.agents import Robot, call, code_of
from tests.support.people import Person, boxes_of, expire, text_of


def link_of(refusal):
    return urlsplit(refusal.json()["consent_url"]).path


@pytest.fixture(params=["none", "separate_grant", "refresh"])
def narrowing(request, acme):
    return lambda **table: acme(narrowing=request.param, **table)


def test_holding_one_scope_and_needing_another_asks_for_both_by_a_new_consent(
    agent, alice, provider, narrowing
):
    narrowing()
    agent.granted(alice, "A")
    refusal = agent.ask("B", user="alice")
    page = alice.get(link_of(refusal))
    assert "It already has A It now asks for B" in text_of(page)
    assert "helper may use B at Acme" in text_of(alice.approve(refusal))
    assert (alice.sent_to_provider, len(provider.exchanges), provider.refreshes) == ("A B", 2, [])
    assert agent.ask("A", "B", user="alice").json()["token_scopes"] == ["A", "B"]


def test_a_scope_that_the_connector_dropped_is_not_asked_for_again(agent, alice, narrowing):
    narrowing()
    agent.granted(alice, "A", "C")
    narrowing(scopes=["A", "B"])
    agent.granted(alice, "B")
    assert alice.sent_to_provider == "A B"


def test_a_provider_that_grants_less_is_named_and_nobody_is_sent_round_again(
    agent, alice, provider, narrowing
):
    narrowing()
    provider.grant_scopes = lambda asked: ["A"]
    said = "Acme was asked for B and did not grant it"
    assert said in text_of(alice.approve(agent.ask("A", "B", user="alice")))
    refusal = agent.ask("A", "B", user="alice")
    assert "asking again may not help" in refusal.json()["error"]
    assert said in text_of(alice.get(link_of(refusal)))
    assert len(provider.exchanges) == 1


def test_a_link_is_for_one_signed_in_user_for_a_while_and_names_nobody(agent, alice, bob):
    link = link_of(agent.ask("A", user="alice"))
    assert "alice" not in link and "helper" not in link
    assert Client().get(link)["Location"] == f"/accounts/login/?next={link}"
    assert "made for someone other than bob" in text_of(bob.get(link))
    assert alice.get(link).status_code == 200
    ConsentRequest.objects.update(expires_at=timezone.now())
    assert alice.post(link, {"answer": "approve", "scopes": "A"}).status_code == 404


def test_a_link_waits_for_a_user_who_has_not_signed_in_yet(agent, provider):
    refusal = agent.ask("A", user="newcomer")
    Person("newcomer", provider).approve(refusal)
    assert agent.ask("A", user="newcomer").status_code == 201


def test_the_user_may_untick_but_not_add(agent, alice):
    refusal = agent.ask("A", "B", user="alice")
    for scopes, cause in (([], "Tick at least one"), (["A", "C"], "not asking for C")):
        page = alice.approve(refusal, scopes)
        assert page.status_code == 400 and cause in text_of(page)
    assert not Approval.objects.exists()
    alice.approve(refusal, ["A"])
    assert alice.sent_to_provider == "A"
    assert agent.ask("A", "B", user="alice").json()["missing_scopes"] == ["B"]


def test_declining_gives_nothing_and_spends_the_link(agent, alice):
    link = link_of(agent.ask("A", user="alice"))
    assert "You declined" in text_of(alice.post(link, {"answer": "decline", "scopes": "A"}, follow=True))
    assert alice.get(link).status_code == 404
    assert not Approval.objects.exists()
    assert AuditEvent.objects.filter(action="refusal", detail="You declined.").exists()


def test_nothing_is_approved_if_the_user_backs_out_at_the_provider(agent, alice, provider):
    answer = alice.post(link_of(agent.ask("A", user="alice")), {"answer": "approve", "scopes": "A"})
    alice.get(provider.consent(answer["Location"]) + "&error=access_denied")
    assert not Approval.objects.exists()


def test_an_agent_removed_in_the_meantime_gets_nothing(agent, alice, acme, provider):
    acme(narrowing="separate_grant")
    alice.connect()
    answer = alice.post(link_of(agent.ask("A", user="alice")), {"answer": "approve", "scopes": "A"})
    call("delete", agent.path)
    assert "has been removed" in text_of(alice.finish(answer))
    assert provider.reach(list(provider.access)[-1]) is None


def test_a_link_that_was_answered_says_so(agent, alice):
    alice.approve(refusal := agent.ask("A", user="alice"))
    assert "helper may use A" in text_of(alice.get(link_of(refusal), follow=True))


def test_a_broader_scope_is_asked_for_where_only_that_would_do_and_the_user_is_told(alice, acme):
    acme(preset="github", scopes=["repo"])
    agent = Robot("scanner", ["repo"])
    refusal = agent.ask("security_events", user="alice")
    assert refusal.json()["missing_scopes"] == ["repo"]
    page = alice.get(link_of(refusal))
    assert boxes_of(page) == {"repo": True}
    assert "It needs only security_events" in text_of(page)
    session = agent.granted(alice, "security_events")
    assert (session["scopes_granted"], session["token_scopes"]) == (["security_events"], ["repo"])


def test_a_first_connection_through_consent_can_renew_itself(agent, alice, acme):
    acme(scopes=["offline", "A", "B"], renewal_scopes=["offline"])
    assert agent.granted(alice, "A")["token_scopes"] == ["offline", "A"]


def test_an_agents_description_stays_text(alice):
    agent = Robot("r", ["A"], description="<img src=x>")
    assert "&lt;img src=x&gt;" in alice.get(link_of(agent.ask("A", user="alice"))).text
    agent.granted(alice, "A")
    assert "&lt;img src=x&gt;" in alice.get("/").text


@pytest.mark.parametrize("ending", ["revoke", "disconnect", "other account"])
def test_an_approval_ends_for_good(agent, alice, bob, provider, ending):
    session, _ = agent.granted(alice, "A"), agent.granted(bob, "A")
    if ending == "revoke":
        assert "helper gets no more tokens" in text_of(alice.revoke(agent))
    elif ending == "disconnect":
        alice.disconnect()
        alice.connect("A")
    else:
        provider.account = "someone-else"
        assert "Approvals that you gave to agents for Acme have ended" in text_of(alice.finish(alice.start()))
    assert code_of(agent.ask("A", user="alice")) == (403, "INSUFFICIENT_SCOPE")
    assert "No agent may use your account yet" in alice.page()
    assert AuditEvent.objects.get(action="approval_ended").username == "alice"
    assert agent.ask("A", user="bob").status_code == 201
    agent.granted(alice, "A")
    assert not agent.is_active(session)


def test_an_approval_ends_with_the_account_even_if_the_clean_up_never_runs(
    agent, alice, provider, monkeypatch
):
    agent.granted(alice, "A")
    monkeypatch.setattr("connections.linking.grants.end_account", lambda *arguments: None)
    provider.account = "someone-else"
    alice.connect("A")
    assert Approval.objects.exists()
    assert agent.ask("A", user="alice").status_code == 403


def test_a_revocation_during_a_refresh_is_honoured(agent, alice, monkeypatch):
    agent.granted(alice, "A")
    expire(alice.connection())
    real = provider_tokens.valid_token
    monkeypatch.setattr(
        provider_tokens, "valid_token", lambda *a, **k: (real(*a, **k), Approval.objects.all().delete())[0]
    )
    assert agent.ask("A", user="alice").status_code == 403


def test_approvals_end_when_a_relink_cannot_be_shown_to_be_the_same_account(agent, alice, provider):
    agent.granted(alice, "A")
    provider.answer("/me", 502)
    assert "did not say which account this is" in text_of(alice.finish(alice.start()))
    assert code_of(agent.ask("A", user="alice")) == (403, "INSUFFICIENT_SCOPE")


@pytest.mark.parametrize("kind", ["unsent_scopes", "renewal_scopes"])
def test_a_scope_that_replies_never_list_causes_no_loop(agent, alice, provider, narrowing, kind):
    narrowing(**{kind: ["B"]})
    provider.grant_scopes = lambda asked: ["A"]
    assert agent.granted(alice, "A", "B")["token_scopes"] == ["A"]


def test_the_page_names_the_agents_that_a_wider_token_would_cut_off(agent, alice):
    agent.granted(alice, "A")
    page = text_of(alice.get(link_of(Robot("second", ["A", "B"]).ask("A", "B", user="alice"))))
    assert "further than you approved for helper" in page
