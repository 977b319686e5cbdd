import time

import pytest
from django.contrib.sessions.models import Session

from connections.models import Connection
from tests.support.people import boxes_of, text_of
from tests.support.provider import query_of


def test_two_tabs_each_keep_their_scopes(alice):
    first, second = alice.start("A"), alice.start("B C")
    alice.finish(first)
    assert alice.listed()[0]["grantedScopes"] == ["A"]
    alice.finish(second)
    assert alice.listed()[0]["requestedScopes"] == ["B", "C"]


def test_loading_the_callback_twice_spends_the_code_once(alice, provider):
    callback = provider.consent(alice.start("A")["Location"])
    before = Session.objects.get().session_data
    alice.get(callback)
    assert "already used" in text_of(alice.get(callback, follow=True))
    # A second request that loaded the session before the first one saved it.
    Session.objects.update(session_data=before)
    assert "already used" in text_of(alice.get(callback, follow=True))
    assert len(provider.exchanges) == 1
    assert alice.listed()[0]["status"] == "connected"


@pytest.mark.parametrize("case", ["another user's", "another provider's", "expired", "none", "made up"])
def test_a_wrong_state_is_refused_before_any_exchange(alice, bob, provider, configure, monkeypatch, case):
    configure(acme=provider.table(), other=provider.table(name="Other"))
    callback = provider.consent((bob if case == "another user's" else alice).start()["Location"])
    if case == "expired":
        later = time.time() + 601
        monkeypatch.setattr("connections.linking.pending_flows.time.time", lambda: later)
    callback = {
        "another provider's": callback.replace("/acme/", "/other/"),
        "none": callback.partition("&state")[0],
        "made up": callback + "%00x",
    }.get(case, callback)
    page = text_of(alice.get(callback, follow=True))
    assert "start again below" in page.lower()
    assert "Connect Acme" in page
    assert provider.calls == []
    assert not Connection.objects.exists()


def test_the_providers_error_is_shown_as_text(alice):
    alice.connect("A")
    query = {"error": "access_denied", "error_description": "<b>x</b>"}
    query["state"] = query_of(alice.start("B")["Location"])["state"]
    response = alice.get("/api/credentials/oauth/acme/callback", query, follow=True)
    assert "It said: &lt;b&gt;x&lt;/b&gt;" in response.text
    assert alice.listed()[0]["grantedScopes"] == ["A"]


def test_a_connector_that_shrank_meanwhile_spends_no_code(alice, acme, provider):
    started = alice.start("A C")
    acme(scopes=["A", "B"])
    assert "Start over" in text_of(alice.finish(started))
    assert provider.calls == []


@pytest.mark.parametrize("headers", [{"Host": "localhost:9"}, {"X-Forwarded-Host": "evil.example"}])
def test_the_redirect_uri_comes_from_the_public_url(alice, provider, settings, headers):
    settings.PUBLIC_URL, settings.SECURE_SSL_REDIRECT = "https://connect.example", True
    started = alice.start(headers=headers)
    expected = "https://connect.example/api/credentials/oauth/acme/callback"
    assert query_of(started["Location"])["redirect_uri"] == expected
    alice.finish(started)
    assert provider.exchanges[0]["redirect_uri"] == expected


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "none"},
        {"Sec-Fetch-Site": "same-origin", "Referer": "http://testserver/accounts/login/?next=x"},
    ],
)
def test_a_link_cannot_widen_a_connection_unseen(alice, headers):
    alice.connect("A")
    response = alice.start("A B", headers=headers)
    assert response.status_code == 200
    assert boxes_of(response) == {"A": True, "B": True}
    assert "B New" in text_of(response)
    assert not alice.client.session["pending_flows"]


@pytest.mark.parametrize("site", ["same-origin", "none"])
def test_a_persons_own_navigation_goes_straight_to_the_provider(alice, site):
    assert alice.start("A", headers={"Sec-Fetch-Site": site}).status_code == 302


def test_the_form_needs_its_csrf_token(alice):
    response = alice.post("/connections/acme/connect/", {"scopes": "A"}, headers={"X-CSRFToken": ""})
    assert response.status_code == 403
    assert "reload the page" in text_of(response)


def test_a_session_keeps_only_the_newest_flows(alice):
    started = [alice.start("A") for _ in range(12)]
    assert len(alice.client.session["pending_flows"]) == 10
    assert "is connected" in text_of(alice.finish(started[2]))


@pytest.mark.parametrize(
    ("table", "header", "fields"),
    [
        ({"client_auth": "basic"}, "Basic YWNtZS1jbGllbnQ6YWNtZS1jbGllbnQtc2VjcmV0LTdmM2E=", set()),
        ({"client_secret_env": ""}, None, {"client_id"}),
    ],
)
def test_the_client_authenticates_in_one_way_only(alice, acme, provider, table, header, fields):
    acme(**table)
    seen = []
    provider.scripted["/token"] = lambda handler: (
        seen.append(handler.headers.get("Authorization")),
        handler.send(200, {"access_token": "t"}, {}),
    )
    assert alice.connect()
    assert seen == [header]
    assert provider.exchanges[0].keys() & {"client_id", "client_secret"} == fields
