import base64
from io import StringIO

import pytest
from django.core.management import CommandError, call_command

from connections.models import Connection, PendingRevocation
from connections.storage import encryption
from connections.token_care.access import valid_token
from connections.token_care.revocations import revoke_now
from tests.support.people import expire
from tests.support.processes import KEYS, OTHER_KEY
from tests.support.seeding import seed_connections

NEW_KEY = base64.urlsafe_b64decode(OTHER_KEY + "=")


def under_old_key():
    return Connection.objects.exclude(sealed__startswith=f"v1.{encryption.key_id(NEW_KEY)}.").count()


def test_keys_rotate_under_load_and_resume_after_a_kill(askers, deployment, provider, settings):
    seed_connections(3000, lambda: provider.issue(["A"]))
    deployment.env["CAIPE_ENCRYPTION_KEYS"] = f"{OTHER_KEY},{KEYS['CAIPE_ENCRYPTION_KEYS']}"
    churning = askers.start("churn 1", "churn 2")

    first = deployment.run("caipe", "rotate_keys")
    first.wait_until(lambda: "of 3000" in first.output, "progress")
    first.stop()
    assert 0 < under_old_key() < 3000
    refreshes = len(provider.refreshes)
    assert "Done." in deployment.command("rotate_keys")
    assert len(provider.refreshes) > refreshes
    (deployment.folder / "stop").touch()

    results = askers.results(*churning)
    assert results and all(provider.reach(result.get("token")) for result in results)
    settings.ENCRYPTION_KEYS = (NEW_KEY,)
    stored = [connection.tokens().refresh for connection in Connection.objects.all()]
    assert len(stored) == 3000
    assert all(
        provider.refresh[token].refresh_token == token and provider.refresh[token].alive for token in stored
    )


def test_a_rotation_in_the_middle_of_a_refresh_loses_neither(alice, provider, settings, monkeypatch):
    connection = expire(alice.connect())
    settings.ENCRYPTION_KEYS = (NEW_KEY, *settings.ENCRYPTION_KEYS)
    seal = encryption.seal

    def refresh_between_read_and_write(*arguments):
        monkeypatch.setattr(encryption, "seal", seal)
        valid_token(connection)
        return seal(*arguments)

    monkeypatch.setattr(encryption, "seal", refresh_between_read_and_write)
    call_command("rotate_keys", stdout=StringIO())
    assert alice.connection().tokens().refresh == list(provider.refresh)[-1] != connection.tokens().refresh


def test_tokens_that_await_revocation_are_rotated_too(alice, provider, settings):
    token = alice.connect().tokens().access
    provider.answer("/revoke", 503)
    alice.disconnect()
    settings.ENCRYPTION_KEYS = (NEW_KEY, *settings.ENCRYPTION_KEYS)
    call_command("rotate_keys", stdout=StringIO())
    settings.ENCRYPTION_KEYS = (NEW_KEY,)
    provider.behave()
    revoke_now(PendingRevocation.objects.get())
    assert provider.reach(token) is None


def test_a_row_under_a_missing_key_is_named_and_left_alone(alice, settings):
    sealed, old = alice.connect().sealed, encryption.current_key_id()
    settings.ENCRYPTION_KEYS = (NEW_KEY,)
    with pytest.raises(CommandError, match=f"1 left as they were: The encryption key with id {old}"):
        call_command("rotate_keys", stdout=StringIO())
    assert alice.connection().sealed == sealed
