import base64
from datetime import timedelta

import pytest
from django.utils import timezone

from connections.models import AuditEvent, Connection, PendingRevocation
from connections.upkeep import retry_revocations
from tests.support.people import expire, text_of
from tests.support.processes import OTHER_KEY


def retry_now():
    PendingRevocation.objects.update(attempt_at=timezone.now())
    return dict(retry_revocations())


def test_it_revokes_and_says_so(alice, provider):
    connection = alice.connect()
    page = text_of(alice.post(f"/connections/{connection.pk}/disconnect/", follow=True))
    assert "Acme has revoked the token" in page
    assert provider.reach(connection.tokens().access) is None
    assert not Connection.objects.exists() and not PendingRevocation.objects.exists()


def test_use_ends_at_once_and_revocation_is_retried(alice, provider):
    token = alice.connect().tokens().access
    provider.answer("/revoke", 503)
    assert alice.disconnect().json()["data"]["revocation"] == "pending"
    assert alice.listed() == []
    assert retry_now() == {"revocations put off": 1}
    provider.behave()
    assert retry_now() == {"revocations finished": 1}
    assert provider.reach(token) is None


def test_a_revocation_that_never_works_is_given_up_and_told(alice, provider):
    alice.connect()
    provider.answer("/revoke", 503)
    alice.disconnect()
    PendingRevocation.objects.update(created_at=timezone.now() - timedelta(days=15))
    retry_now()
    assert not PendingRevocation.objects.exists()
    assert "Could not revoke" in text_of(alice.get("/activity/"))


def test_without_revocation_it_says_where_to_go(alice, acme):
    acme(revocation_url="", manage_url="https://acme.example/apps")
    alice.connect()
    data = alice.disconnect().json()["data"]
    assert data["revocation"] == "unsupported"
    assert "https://acme.example/apps" in data["message"]


def test_an_expired_token_is_refreshed_where_only_a_live_one_can_be_revoked(alice, acme, provider):
    acme(revocation_style="delete_json")
    expire(alice.connect())
    provider.answer("/revoke", 204)
    assert alice.disconnect().json()["data"]["revocation"] == "revoked"
    assert [path for path, _ in provider.calls[-2:]] == ["/token", "/revoke"]


def test_it_works_while_the_key_is_missing(alice, provider, settings):
    token, keys = alice.connect().tokens().access, settings.ENCRYPTION_KEYS
    settings.ENCRYPTION_KEYS = (base64.urlsafe_b64decode(OTHER_KEY + "="),)
    assert alice.disconnect().json()["data"]["revocation"] == "pending"
    settings.ENCRYPTION_KEYS = keys
    retry_now()
    assert provider.reach(token) is None


def test_deleting_a_user_revokes_their_tokens_and_keeps_the_trail(alice, root, provider):
    token = alice.connect().tokens().access
    assert root.post(f"/admin/auth/user/{alice.user.pk}/delete/", {"post": "yes"}).status_code == 302
    retry_now()
    assert provider.reach(token) is None
    assert AuditEvent.objects.filter(username="alice").exists()


@pytest.mark.parametrize("independent", [True, False])
def test_a_relink_revokes_the_old_token_only_where_that_is_harmless(alice, acme, provider, independent):
    acme(revoke_on_relink=independent)
    old, new = alice.connect().tokens(), alice.connect("A").tokens()
    assert (provider.reach(old.access) is None) == independent
    assert provider.reach(new.access) == ["A"]
    assert not PendingRevocation.objects.exists()


def test_a_relink_that_gets_the_same_token_does_not_revoke_it(alice, acme, provider):
    acme(revoke_on_relink=True)
    token = alice.connect().tokens().access
    provider.edit_reply = lambda reply: reply | {"access_token": token}
    alice.connect()
    assert provider.reach(token)


def test_a_late_revocation_cannot_end_a_newer_connections_grant(alice, provider):
    alice.connect()
    provider.answer("/revoke", 503)
    alice.disconnect()
    provider.behave()
    alice.connect()
    provider.calls.clear()
    retry_now()
    assert provider.calls == []


def test_a_relink_as_another_account_is_said_plainly_and_revokes_the_old_token(alice, acme, provider):
    acme(identity_scopes=["B"])
    first = alice.connect()
    nameless = alice.connect("A")
    assert nameless.account_stamp == first.account_stamp
    provider.account = "someone-else"
    assert "now connected as someone-else, not as id-alice-at-acme" in text_of(alice.finish(alice.start("B")))
    assert alice.connection().account_stamp != first.account_stamp
    assert alice.connection().pk == first.pk
    assert provider.reach(nameless.tokens().access) is None
