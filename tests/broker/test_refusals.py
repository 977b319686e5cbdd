"""What the trail, the link and the warnings say when an agent is refused."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from urllib.parse import urlsplit

import pytest
from django.utils import timezone

from broker.models import ConsentRequest
from connections.models import AuditEvent, Identity
from tests.support.agents import call
from tests.support.commands import maintain
from tests.support.people import Person, text_of


def refusals():
    return list(AuditEvent.objects.filter(action="refusal").order_by("id"))


def test_asking_300_times_at_once_gives_one_link_and_one_counted_event(deployment, agent, alice, provider):
    deployment.configure(acme=provider.table())
    deployment.serve(workers=2)
    with ThreadPoolExecutor(8) as pool:
        links = set(
            pool.map(lambda _: deployment.ask(agent, "A", user="alice").json()["consent_url"], range(300))
        )
    assert len(links) == ConsentRequest.objects.count() == len(refusals()) == 1
    assert re.search(
        "Asked for approval · Acme · helper .* 300 times since", text_of(alice.get("/activity/"))
    )


def test_other_refusals_are_counted_too_and_kept_apart(agent, alice, bob):
    agent.change(allowed_scopes=["A"])
    for _ in range(2):
        agent.ask("acme:gliding"), agent.ask("B", user="alice"), agent.ask("B", user="bob")
    assert [event.times for event in refusals()] == [2, 2, 2]


def test_after_an_answer_the_same_refusal_is_news_again(agent, alice):
    agent.granted(alice, "A")
    alice.revoke(agent)
    agent.ask("A", user="alice")
    assert [event.times for event in refusals()] == [1, 1]


def test_a_link_lasts_from_the_latest_asking_and_an_expired_one_stays_dead(agent, alice):
    def link():
        return urlsplit(agent.ask("A", user="alice").json()["consent_url"]).path

    first = link()
    ConsentRequest.objects.update(expires_at=timezone.now() + timedelta(seconds=30))
    assert link() == first
    assert ConsentRequest.objects.get().expires_at > timezone.now() + timedelta(minutes=29)
    ConsentRequest.objects.update(expires_at=timezone.now())
    assert (alice.get(link()).status_code, alice.get(first).status_code) == (200, 404)


def test_a_name_in_the_wrong_case_is_explained_to_all_but_the_agent(agent, alice, bob):
    wrong, absent = (agent.ask("A", user=name).json() for name in ("Alice", "nobody"))
    path = urlsplit(wrong.pop("consent_url")).path
    del absent["consent_url"]
    assert wrong == absent
    assert 'The agent asked for "Alice", but your username here is "alice"' in text_of(alice.get(path))
    assert "Alice" not in bob.get(path).text
    assert 'the agent may mean "alice"' in refusals()[0].detail


@pytest.mark.parametrize("name", [".*", "al.ce", "alice|bob", "(*", "al_ce", "%"])
def test_a_name_is_never_a_pattern(agent, alice, name):
    assert "consent_url" in agent.ask("A", user=name).json()
    assert refusals()[0].detail == f'There is no user "{name}" yet.'


def test_a_name_with_punctuation_is_found_in_another_case(agent, provider):
    Person("a_b+c@corp.example", provider)
    agent.ask("A", user="A_b+c@corp.example")
    assert 'may mean "a_b+c@corp.example"' in refusals()[0].detail


@pytest.mark.parametrize("how", ["deactivated", "deleted"])
def test_a_departure_is_audited_and_named_as_the_cause_of_refusals(agent, alice, how):
    agent.granted(alice, "A")
    alice.user.is_active = False
    alice.user.save() if how == "deactivated" else alice.user.delete()
    assert AuditEvent.objects.get(action=f"user_{how}").username == "alice"
    assert how not in agent.ask("A", user="alice").text
    assert how in refusals()[-1].detail


@pytest.mark.parametrize("removed", ["user", "agent"])
def test_tokens_are_revoked_by_the_very_next_round(agent, alice, acme, provider, removed):
    acme(narrowing="separate_grant")
    alice.connect()
    token = agent.granted(alice, "A")["access_token"]
    alice.user.delete() if removed == "user" else call("delete", agent.path)
    assert "revocations finished" in maintain()
    assert provider.reach(token) is None


def test_a_misspelt_scope_is_pointed_out_wherever_it_is_given(acme, root):
    acme(preset="github", scopes=["repo", "read:org"])
    body = {"agent_id": "a", "allowed_scopes": ["read:orgs", "notes:read"]}
    added = call("post", "/admin/v1/agents", body).json()
    assert added["warnings"] == ['"read:orgs" is not a known scope. Did you mean read:org?']
    assert "Did you mean repo?" in text_of(
        root.post("/admin/broker/agent/add/", {"agent_id": "b", "allowed_scopes": "Repo"})
    )
    for path, asked in (
        ("scope-checks", {"requirements": {"t": ["notes:raed"]}}),
        ("agent-sessions", {"scopes": ["notes:raed"]}),
    ):
        assert "Did you mean notes:read?" in call("post", f"/v1/{path}", asked, added["api_key"]).text


def test_equal_links_do_not_show_who_is_who_and_a_deleted_subject_is_named(agent, alice):
    Identity.objects.create(user=alice.user, issuer="https://id.example", subject="s1")
    by_subject = {"user": "s1", "user_issuer": "https://id.example"}
    links = [
        agent.ask("A", **who).json()["consent_url"] for who in (by_subject, by_subject, {"user": "alice"})
    ]
    assert links[0] == links[1] != links[2]
    alice.user.delete()
    assert agent.ask("A", **by_subject).json()["consent_url"] == links[0]
    assert "deleted" in refusals()[-1].detail
