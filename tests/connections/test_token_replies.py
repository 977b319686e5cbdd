"""Replies that have broken other clients, through the real flow."""

import gzip
import threading

import pytest

from connections.errors import NeedsRelink, ProviderUnavailable
from connections.token_care.access import valid_token
from connections.upkeep import renew_idle_connections
from tests.support.people import expire


def without(*names):
    return lambda reply: {name: value for name, value in reply.items() if name not in names}


def test_an_error_with_status_200_is_an_error(alice, provider):
    connection = expire(alice.connect())
    provider.answer("/token", 200, {"error": "bad_refresh_token"})
    with pytest.raises(NeedsRelink):
        valid_token(connection)


def test_a_form_encoded_reply_is_read_on_exchange_and_refresh(alice, provider):
    provider.answer("/token", 200, "access_token=t&scope=repo%2Cgist&refresh_token=r")
    connection = alice.connect()
    assert (valid_token(connection).token.value, connection.granted_scopes) == ("t", ["repo", "gist"])
    provider.answer("/token", 200, "access_token=u&scope=repo%2Cuser")
    token = valid_token(expire(connection)).token
    assert (token.value, token.scopes) == ("u", ["repo", "user"])


@pytest.mark.parametrize("scope", ["A,B", "B A", ["A", "B"], " A, B "])
def test_scopes_are_the_same_however_they_are_joined(alice, provider, scope):
    provider.edit_reply = lambda reply: reply | {"scope": scope}
    assert sorted(alice.connect("A B").granted_scopes) == ["A", "B"]
    assert "than you asked" not in alice.page()


def test_an_added_scope_is_kept_beside_the_request(alice, provider):
    provider.grant_scopes = lambda asked: ["openid", *asked]
    alice.connect("A")
    assert [alice.listed()[0][f] for f in ("status", "requestedScopes", "grantedScopes")] == [
        "connected",
        ["A"],
        ["openid", "A"],
    ]


def test_a_token_with_only_openid_connects_with_a_warning(alice, acme, provider):
    acme(preset="pagerduty", scopes=["incidents.read"])
    provider.grant_scopes = lambda asked: ["openid"]
    assert valid_token(alice.connect()).token.scopes == ["openid"]
    assert "gave less than you asked for: incidents.read is missing" in alice.page()
    assert "gave more" not in alice.page()


def test_a_scope_folded_into_its_parent_gives_no_warning(alice, acme, provider):
    acme(preset="github", scopes=["user", "user:email"])
    provider.grant_scopes = lambda asked: ["user"]
    assert alice.connect().granted_scopes == ["user"]
    assert "than you asked" not in alice.page()


def test_no_scope_means_as_requested_at_connect(alice, provider):
    provider.edit_reply = without("scope")
    assert valid_token(alice.connect("A C")).token.scopes == ["A", "C"]
    assert "grantedScopes" not in alice.listed()[0]


def test_no_scope_means_unchanged_at_refresh(alice, provider):
    provider.grant_scopes = lambda asked: ["A"]
    connection = expire(alice.connect("A C"))
    provider.edit_reply = without("scope")
    assert valid_token(connection).token.scopes == ["A"]


def test_an_empty_scope_means_nothing_was_granted(alice, provider):
    provider.grant_scopes = lambda asked: []
    assert valid_token(alice.connect("A")).token.scopes == []
    assert "A is missing" in alice.page()


def test_a_github_app_token_has_unknown_reach(alice, acme, provider):
    acme(preset="github", scopes=["repo"])
    provider.edit_reply = lambda reply: reply | {"access_token": "ghu_abc", "scope": ""}
    assert valid_token(alice.connect()).token.scopes is None
    assert "the permissions set at Acme" in alice.page()
    assert "than you asked" not in alice.page()


@pytest.mark.parametrize(
    ("sent", "seconds"), [("3600", 3600), (3599.5, 3599), ("3599.5", 3599), (None, None)]
)
def test_odd_lifetimes_are_read_sensibly(alice, provider, sent, seconds):
    provider.edit_reply = lambda reply: reply | {"expires_in": sent, "token_type": 7, "expires_at": "x"}
    token = valid_token(alice.connect()).token
    assert (token.expires and round(token.expires - token.issued)) == seconds


def test_a_token_without_expiry_or_refresh_token_is_never_refreshed(alice, provider):
    provider.edit_reply = without("expires_in", "refresh_token")
    connection = alice.connect()
    assert valid_token(connection, replace=connection.tokens().serial).token.expires is None
    assert (list(renew_idle_connections()), connection.renew_at, provider.refreshes) == ([], None, [])


def test_a_refresh_without_a_new_refresh_token_keeps_the_old_one(alice, provider):
    provider.rotates = False
    connection = alice.connect()
    for _ in range(2):
        assert provider.reach(valid_token(expire(connection)).token.value)
    assert [form["refresh_token"] for form in provider.refreshes] == [connection.tokens().refresh] * 2


def test_a_refresh_without_a_lifetime_keeps_the_last_one(alice, provider):
    connection = expire(alice.connect())
    provider.edit_reply = without("expires_in")
    token = valid_token(connection).token
    assert round(token.expires - token.issued) == 3600


def trickle(start, hung_up):
    def send(handler):
        try:
            handler.wfile.write(start)
            while not handler.server.provider.closing.wait(0.05):
                handler.wfile.write(b" ")
        finally:
            hung_up.set()

    return send


def assert_unavailable_and_unchanged(connection):
    with pytest.raises(ProviderUnavailable):
        valid_token(connection)
    after = connection.reread()
    assert (after.state, after.sealed, after.version) == ("connected", connection.sealed, connection.version)


@pytest.mark.parametrize(
    "start", [b"HTTP/1.1 200 OK\r\nX-Slow:", b"HTTP/1.0 200 OK\r\n\r\n{"], ids=["head", "body"]
)
def test_a_reply_that_trickles_is_cut_off_at_the_deadline(alice, provider, settings, start):
    connection, hung_up = expire(alice.connect()), threading.Event()
    settings.PROVIDER_TIMEOUT = 1
    provider.scripted["/token"] = trickle(start, hung_up)
    assert_unavailable_and_unchanged(connection)
    assert hung_up.wait(30)


_HUGE = b'{"access_token": "t", "pad": "' + b"x" * 1024 * 1024 + b'"}'
UNUSABLE = {
    "HTML 502": (502, "<html>Bad Gateway</html>", {}),
    "empty": (200, "", {}),
    "HTML 200": (200, "<html>Sign in to the proxy</html>", {}),
    "over 1 MB": (200, _HUGE, {}),
    "over 1 MB once unzipped": (200, gzip.compress(_HUGE), {"Content-Encoding": "gzip"}),
    "not really zipped": (200, "{}", {"Content-Encoding": "gzip"}),
    "cut short": (200, '{"access_token": "t"}', {"Content-Length": 500}),
    "redirect": (307, "", {"Location": "/elsewhere"}),
}


@pytest.mark.parametrize("reply", UNUSABLE)
def test_an_unusable_reply_changes_nothing(alice, provider, reply):
    connection = expire(alice.connect())
    provider.scripted["/token"] = UNUSABLE[reply]
    assert_unavailable_and_unchanged(connection)
    assert provider.calls[-1][0] == "/token"


def test_a_provider_that_refuses_the_connection_changes_nothing(alice, provider):
    connection = expire(alice.connect())
    provider.close()
    assert_unavailable_and_unchanged(connection)
