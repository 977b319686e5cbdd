import base64
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django import db
from django.utils import timezone

from connections.errors import ConnectionGone, NeedsRelink, ProviderUnavailable, Unreadable
from connections.models import AuditEvent, Connection, PendingRevocation
from connections.storage import encryption
from connections.token_care import provider_slots, refresh
from connections.token_care.access import valid_token
from connections.token_care.revocations import Outcome, revoke_now
from tests.support.people import expire, text_of
from tests.support.processes import OTHER_KEY
from tests.support.provider import query_of


def end_back_off():
    Connection.objects.update(retry_at=timezone.now())


@contextmanager
def refresh_in_flight(provider, connection):
    """Hold a refresh after the provider has issued its tokens; yields its future."""
    arrived, release = threading.Event(), threading.Event()
    provider.after_token = lambda form: "refresh_token" in form and (arrived.set(), release.wait(30))

    def ask():
        try:
            return valid_token(connection)
        finally:
            db.connections.close_all()

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(ask)
        assert arrived.wait(30)
        try:
            yield future
        finally:
            release.set()


@pytest.mark.parametrize("lifetime", [3600, 30])
def test_a_fresh_token_is_served_without_a_call_or_a_query(
    alice, provider, lifetime, django_assert_num_queries
):
    provider.expires_in = lifetime
    connection = alice.connect()
    assert connection.connector.usable
    with django_assert_num_queries(0):
        assert provider.reach(valid_token(connection).token.value) == ["A", "B", "C"]
    assert provider.refreshes == []


def test_a_token_about_to_expire_is_refreshed_once(alice, provider):
    stale = expire(alice.connect(), seconds_left=30)
    tokens = {valid_token(copy).token.value for copy in (stale, stale, alice.connection())}
    assert len(tokens) == len(provider.refreshes) == 1
    assert stale.tokens().access not in tokens


def test_an_expired_token_that_cannot_be_renewed_needs_a_relink(alice, provider):
    provider.edit_reply = lambda reply: reply | {"refresh_token": None}
    with pytest.raises(NeedsRelink):
        valid_token(expire(alice.connect()))
    assert alice.listed()[0]["status"] == "needs_reauth"


def test_a_stale_workers_invalid_grant_leaves_the_connection_good(alice, provider):
    stale = expire(alice.connect())
    good = valid_token(stale).token.value
    provider.answer("/token", 400, {"error": "invalid_grant"})
    refresh.refresh_under_lease(stale)
    assert len(provider.refreshes) == 2
    assert valid_token(alice.connection()).token.value == good


def test_a_slow_workers_good_tokens_overrule_a_later_invalid_grant(transactional_db, alice, provider):
    connection = expire(alice.connect())
    with refresh_in_flight(provider, connection) as slow:
        refresh.mark_dead(connection, "it refused the grant")
    assert provider.reach(slow.result().token.value)
    assert alice.listed()[0]["status"] == "connected"


def test_a_disconnect_drops_and_revokes_a_refresh_in_flight(transactional_db, alice, provider):
    with refresh_in_flight(provider, expire(alice.connect())) as late:
        alice.disconnect()
    assert isinstance(late.exception(), ConnectionGone)
    assert not Connection.objects.exists()
    revoke_now(PendingRevocation.objects.get())
    assert provider.calls[-1][1]["token"] == list(provider.access)[-1]


def test_a_relink_drops_a_refresh_in_flight(transactional_db, alice, provider):
    with refresh_in_flight(provider, expire(alice.connect())) as late:
        relinked = alice.connect("A")
    assert late.result().token.value == relinked.tokens().access
    assert alice.connection().sealed == relinked.sealed


def test_a_write_whose_acknowledgement_was_lost_revokes_nothing(alice, acme, provider, monkeypatch):
    acme(revoke_on_relink=True)
    connection = expire(alice.connect())
    monkeypatch.setattr(refresh, "insist", lambda write: (write(), write()))
    token = valid_token(connection).token.value
    valid_token(expire(connection))
    assert {revoke_now(pending) for pending in PendingRevocation.objects.all()} == {Outcome.UNSUPPORTED}
    assert provider.reach(token)


@pytest.mark.parametrize("failure", ["timeout", 429, 503])
def test_an_outage_keeps_the_tokens_and_backs_off(alice, provider, settings, failure):
    connection = expire(alice.connect())
    settings.PROVIDER_TIMEOUT = 1
    provider.hang("/token") if failure == "timeout" else provider.answer("/token", failure)
    for copy in (connection, connection, None):
        with pytest.raises(ProviderUnavailable) as caught:
            valid_token(copy or alice.connection())
        assert (caught.value.status, caught.value.code) == (503, "PROVIDER_UNAVAILABLE")
        assert 1 <= int(caught.value.headers["Retry-After"]) <= 5
    assert len(provider.refreshes) == 1
    assert "did not renew the token" in alice.page()
    provider.behave()
    end_back_off()
    assert provider.reach(valid_token(alice.connection()).token.value)
    assert "did not renew the token" not in alice.page()


def test_the_back_off_grows_and_honours_retry_after(alice, provider):
    expire(alice.connect())
    waits = []
    for headers in ({}, {}, {}, {"Retry_After": 900}):
        provider.answer("/token", 429, **headers)
        end_back_off()
        with pytest.raises(ProviderUnavailable) as caught:
            valid_token(alice.connection())
        waits.append(int(caught.value.headers["Retry-After"]))
    assert waits[0] < waits[1] < waits[2] <= 20 < 890 < waits[3]
    assert AuditEvent.objects.filter(action="refresh_failure").count() == 1


def test_a_token_that_is_still_valid_is_served_through_an_outage(alice, provider):
    connection = expire(alice.connect(), seconds_left=30)
    provider.answer("/token", 503)
    assert valid_token(connection).token.value == connection.tokens().access
    assert len(provider.refreshes) == 1


@pytest.mark.parametrize("status", [400, 403])
def test_a_dead_grant_asks_for_a_relink_that_keeps_the_scopes(alice, provider, status):
    connection = expire(alice.connect("A C"))
    provider.answer("/token", status, {"error": "invalid_grant"})
    for copy in (connection, connection, None):
        with pytest.raises(NeedsRelink):
            valid_token(copy or alice.connection())
    assert len(provider.refreshes) == AuditEvent.objects.filter(action="refresh_failure").count() == 1
    assert "Needs a relink" in alice.page()
    provider.behave()
    started = alice.submit([scope for scope, ticked in alice.boxes().items() if ticked])
    assert query_of(started["Location"])["scope"] == "A C"
    alice.finish(started)
    assert provider.reach(valid_token(alice.connection()).token.value) == ["A", "C"]


def test_a_wrong_client_secret_disconnects_nobody_and_is_logged(alice, acme, caplog):
    expire(alice.connect())
    acme(client_secret_env="WRONG_SECRET")
    with pytest.raises(ProviderUnavailable):
        valid_token(alice.connection())
    assert alice.listed()[0]["status"] == "connected"
    assert "Connector acme: refresh failed: it refused this app's client id or secret" in caplog.text
    acme()
    end_back_off()
    assert valid_token(alice.connection())


def test_a_held_lease_is_waited_for_only_briefly(alice, provider, monkeypatch):
    monkeypatch.setattr("connections.token_care.access.WAIT_SECONDS", 0.1)
    expire(alice.connect())
    Connection.objects.update(lease_until=timezone.now() + timedelta(hours=1))
    with pytest.raises(ProviderUnavailable):
        valid_token(alice.connection())
    assert provider.refreshes == []


def test_those_who_wait_on_a_dead_lease_do_not_block_other_refreshes(alice, bob, provider, monkeypatch):
    monkeypatch.setattr(provider_slots, "SLOW_SECONDS", 0)
    connection = expire(bob.connect())
    with ExitStack() as waiting:
        for _ in range(provider_slots.SLOTS):
            waiting.enter_context(provider_slots.waiting_slot(connection.connector))
        assert provider.reach(valid_token(connection).token.value)


def test_a_refused_narrowing_does_not_count_as_a_renewal(alice, provider):
    alice.connect().unchanged().update(renew_at=timezone.now())
    provider.answer("/token", 400, {"error": "invalid_scope"})
    assert valid_token(alice.connection(), narrow_to=["A"]).token.value == ""
    assert alice.connection().renew_at <= timezone.now()


def test_a_missing_key_is_named_and_everything_opens_once_it_is_back(alice, provider, settings):
    connection = expire(alice.connect())
    keys, other = settings.ENCRYPTION_KEYS, base64.urlsafe_b64decode(OTHER_KEY + "=")
    settings.ENCRYPTION_KEYS = (other,)
    with pytest.raises(Unreadable, match=encryption.key_id(keys[0])):
        valid_token(connection)
    assert f"lacks the encryption key {encryption.key_id(keys[0])}" in alice.page()
    settings.ENCRYPTION_KEYS = (other, *keys)
    assert provider.reach(valid_token(alice.connection()).token.value)


@pytest.mark.parametrize("move", ["ciphertext", "row", "garbage"])
def test_ciphertext_does_not_open_for_another_user(alice, bob, move):
    stolen = alice.connect()
    if move == "row":
        Connection.objects.update(user=bob.user)
    else:
        bob.connect().unchanged().update(sealed=stolen.sealed if move == "ciphertext" else stolen.sealed[:20])
    with pytest.raises(Unreadable, match="belongs to another row"):
        valid_token(bob.connection())


class TestCheckConnection:
    @staticmethod
    def check(person):
        return text_of(person.post(f"/connections/{person.connection().pk}/check/", follow=True))

    def test_it_uses_the_token_without_refreshing(self, alice, provider):
        alice.connect()
        assert "Acme accepts this connection." in self.check(alice)
        assert provider.refreshes == []

    def test_it_learns_an_account_that_the_connect_could_not(self, alice, provider):
        provider.answer("/me", 502)
        alice.connect()
        provider.behave()
        assert "Account: alice-at-acme" in self.check(alice)

    def test_it_refreshes_where_there_is_no_other_test(self, alice, acme):
        acme(identity_url="")
        alice.connect()
        assert "renewed its token" in self.check(alice)

    @pytest.mark.parametrize("renewable", [True, False])
    def test_it_finds_a_grant_that_was_ended_at_the_provider(self, alice, provider, renewable):
        provider.edit_reply = lambda reply: reply if renewable else reply | {"refresh_token": None}
        alice.connect()
        provider.end_all_grants()
        assert "connection has ended" in self.check(alice)
        assert alice.listed()[0]["status"] == "needs_reauth"

    @pytest.mark.parametrize(("path", "identity"), [("/me", {}), ("/token", {"identity_url": ""})])
    def test_an_outage_is_no_verdict(self, alice, acme, provider, path, identity):
        acme(**identity)
        alice.connect()
        provider.answer(path, 503)
        page = self.check(alice)
        assert "connection is kept" in page
        assert "accepts" not in page
        assert alice.listed()[0]["status"] == "connected"

    def test_it_admits_when_it_has_nothing_to_try(self, alice, acme, provider):
        acme(identity_url="")
        provider.edit_reply = lambda reply: reply | {"refresh_token": None}
        alice.connect()
        assert "no way to try it" in self.check(alice)


def test_a_queue_that_still_moves_turns_nobody_away(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(provider_slots, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    bulkhead = provider_slots._PatientBulkhead(1)
    first = bulkhead.enter()
    clock[0] += 2 * provider_slots.SLOW_SECONDS
    assert bulkhead.enter() is None
    bulkhead.leave(first)
    threading.Timer(0.05, bulkhead.leave, [bulkhead.enter()]).start()
    assert bulkhead.enter() is not None
