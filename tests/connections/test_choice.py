"""What the provider is asked for, and what is remembered."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from connections.models import Connection
from connections.token_care.access import valid_token
from tests.support.people import boxes_of, text_of
from tests.support.provider import query_of


def asked(response):
    assert response.status_code == 302, response.text
    return query_of(response["Location"]).get("scope")


def assert_refused(person, response):
    assert response.status_code == 400
    assert "Location" not in response
    assert not person.client.session.get("pending_flows")
    if response["Content-Type"] == "application/json":
        assert (response.json()["success"], response.json()["code"]) == (False, "VALIDATION_ERROR")


@pytest.fixture(params=["form", "commas", "spaces"])
def choose(request, alice):
    separator = {"commas": ",", "spaces": " "}.get(request.param)
    return (lambda scopes: alice.start(separator.join(scopes))) if separator else alice.submit


def test_a_choice_is_asked_for_exactly_shown_and_asked_for_again(alice, choose):
    started = choose(["C", "A"])
    assert asked(started) == "A C"
    alice.finish(started)
    first = alice.listed()[0]
    assert first["requestedScopes"] == ["A", "C"]
    assert alice.boxes() == {"A": True, "B": False, "C": True}
    assert "Connected with: A, C" in alice.page()
    assert asked(relink := alice.start()) == "A C"
    alice.finish(relink)
    assert (alice.listed()[0]["id"], alice.listed()[0]["requestedScopes"]) == (first["id"], ["A", "C"])


@pytest.mark.parametrize("start", [lambda p: p.start(), lambda p: p.submit(["A", "B", "C"])])
def test_no_choice_or_an_untouched_form_follows_the_connector(alice, acme, start):
    assert asked(started := start(alice)) == "A B C"
    alice.finish(started)
    assert "requestedScopes" not in alice.listed()[0]
    acme(scopes=["A", "B", "C", "D"])
    assert asked(alice.start()) == "A B C D"


def test_ticking_everything_after_a_choice_is_a_choice(alice):
    alice.connect("A")
    alice.finish(alice.submit(["A", "B", "C"]))
    assert alice.listed()[0]["requestedScopes"] == ["A", "B", "C"]


def test_a_stored_choice_loses_what_the_connector_dropped(alice, acme):
    alice.connect("A C")
    acme(scopes=["A", "B"])
    assert "no longer allows C" in alice.page()
    assert asked(started := alice.start()) == "A"
    alice.finish(started)
    assert alice.listed()[0]["requestedScopes"] == ["A"]


def test_a_stored_choice_with_nothing_left_never_becomes_the_full_list(alice, acme):
    alice.connect("C")
    acme(scopes=["A", "B"])
    assert_refused(alice, response := alice.start())
    assert "Choose again" in response.json()["error"]
    assert alice.listed()[0]["requestedScopes"] == ["C"]
    assert alice.boxes() == {"A": False, "B": False}


@pytest.mark.parametrize("scopes", [[], ["", ""], ["a"], ["A", "D"], ["A\0"], ["A"] * 501, ["A" * 513]])
def test_an_empty_or_out_of_bounds_choice_is_refused_and_changes_nothing(alice, choose, scopes):
    assert_refused(alice, choose(scopes))
    assert not Connection.objects.exists()
    before = alice.connect("B")
    assert_refused(alice, choose(scopes))
    assert (alice.connection().version, alice.connection().requested_scopes) == (before.version, ["B"])


def test_the_form_shows_its_refusal_and_keeps_what_was_ticked(alice):
    response = alice.submit(["A", "<b>D</b>"])
    assert "does not allow <b>D</b>" in text_of(response)
    assert "<b>D" not in response.text
    assert boxes_of(response) == {"A": True, "B": False, "C": False}


def test_the_hierarchy_does_not_widen_the_bound(alice, acme):
    acme(scopes=["A"], implies={"A": ["B"]})
    assert_refused(alice, alice.start("B"))


@pytest.mark.parametrize("failure", ["denied", "exchange"])
def test_a_failed_relink_leaves_the_choice_and_the_token(alice, provider, failure):
    token = valid_token(alice.connect("A")).token.value
    callback = provider.consent(alice.start("B C")["Location"])
    provider.answer("/token", 400, {"error": "invalid_grant"})
    page = alice.get(callback + ("&error=access_denied" if failure == "denied" else ""), follow=True)
    assert "othing was changed" in text_of(page)
    assert alice.listed()[0]["requestedScopes"] == ["A"]
    assert valid_token(alice.connection()).token.value == token
    assert provider.reach(token) == ["A"]


def test_an_added_scope_is_new_and_unticked_until_the_next_choice(alice, acme):
    alice.connect("A")
    acme(scopes=["A", "B", "C", "D"])
    assert alice.boxes() == {"A": True, "B": False, "C": False, "D": False}
    assert alice.get("/").text.count(">New<") == 1
    assert "D New" in alice.page()
    alice.connect()
    assert ">New<" not in alice.get("/").text


def test_a_connection_with_neither_scope_field_uses_the_connectors_list(alice):
    alice.connect("A")
    Connection.objects.update(
        requested_scopes=None, granted_scopes=None, asked_scopes=None, offered_scopes=None
    )
    assert not {"requestedScopes", "grantedScopes"} & alice.listed()[0].keys()
    assert alice.boxes() == {"A": True, "B": True, "C": True}
    assert "Connected with: A, B, C" in alice.page()
    assert asked(alice.start()) == "A B C"


def test_a_tokens_reach_does_not_follow_later_changes_to_the_connector(alice, acme, provider):
    provider.edit_reply = lambda reply: reply | {"scope": None}
    alice.connect()
    acme(scopes=["A", "D"])
    assert alice.connection().reach == ["A", "B", "C"]


def test_a_connector_without_scopes_has_no_picker_and_sends_none(alice, acme):
    acme(scopes=[])
    assert "Advanced settings" not in alice.page()
    assert_refused(alice, alice.start("A"))
    assert asked(alice.start()) is None
    assert asked(started := alice.submit([])) is None
    assert "Acme is connected" in text_of(alice.finish(started))


class TestGitHub:
    @pytest.fixture(autouse=True)
    def github(self, acme, alice):
        acme(preset="github", scopes=["repo", "offline_access"])

    def test_offline_access_is_remembered_but_not_sent(self, alice):
        assert asked(started := alice.start("repo offline_access")) == "repo"
        assert "than you asked for" not in text_of(alice.finish(started))
        assert alice.listed()[0]["requestedScopes"] == ["repo", "offline_access"]

    @pytest.mark.parametrize("scopes", [["offline_access"], ["REPO"]])
    def test_nothing_to_send_is_refused(self, alice, choose, scopes):
        assert_refused(alice, choose(scopes))


PIECES = st.sampled_from(["A", "B", "C", "D", "a", ",", " ", "\n", "+", "%20", "&scope=D", "#", "\xa0", "\0"])
TEXTS = st.sampled_from("ABC") | st.lists(PIECES, max_size=5).map("".join) | st.text(max_size=8)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(values=st.none() | st.lists(TEXTS, max_size=3), stored=st.none() | st.lists(TEXTS), form=st.booleans())
def test_no_input_asks_beyond_the_connector(alice, values, stored, form):
    connection = alice.connection() or alice.connect()
    connection.unchanged().update(requested_scopes=stored and [s for s in stored if "\0" not in s])
    response = alice.submit(values or []) if form else alice.start(values)
    assert response.status_code in (302, 400)
    if response.status_code == 302:
        assert response["Location"].count("scope=") == 1
        assert set() < set(asked(response).split(" ")) <= {"A", "B", "C"}
