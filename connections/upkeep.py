"""What keeps connections alive while nobody uses them."""

import logging
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from connections.errors import NeedsRelink, Unreadable
from connections.linking.disconnect import retire
from connections.models import (
    OWN,
    AuditEvent,
    Connection,
    Lease,
    PendingRevocation,
    find_connection,
    first_id_at,
)
from connections.storage.ordered_reads import first_in_order
from connections.storage.token_set import PERSONAL_RECHECK
from connections.token_care import access, revocations
from connections.token_care.health_check import provider_accepts
from connectors.errors import ProviderError, Refusal
from connectors.models import all_connectors

logger = logging.getLogger(__name__)

BATCH = 500
TRY_AGAIN_AFTER = timedelta(minutes=15)
# After this many failures in a row a provider is left alone until the next round.
MOST_FAILURES = 3
_RENEWED, _PUT_OFF = "connections renewed", "renewals put off"

# Each task yields after every piece of work, so that its caller can count it, keep a lease, or stop.
Work = Iterator[tuple[str, int]]


def renew_idle_connections() -> Work:
    """Refresh each connection half way through its refresh token's life."""
    due = Connection.objects.filter(renew_at__lte=timezone.now())
    answering = {connector.pk: connector for connector in all_connectors() if connector.usable}
    failures: Counter[str] = Counter()
    # Rows that were not tried keep their place and failed ones go to the back, so a few bad rows starve none.
    while batch := first_in_order(due.filter(connector_id__in=list(answering)), "renew_at", BATCH):
        for connection in batch:
            key = connection.connector_id
            if key not in answering:
                continue
            connection.connector = answering[key]
            outcome = _renew(connection)
            if outcome != _RENEWED:
                due.filter(pk=connection.pk).update(renew_at=timezone.now() + TRY_AGAIN_AFTER)
            failures[key] = failures[key] + 1 if outcome == _PUT_OFF else 0
            if failures[key] >= MOST_FAILURES:
                del answering[key]
            yield outcome, 1


def _renew(connection: Connection) -> str:
    if connection.holder != OWN:
        own = find_connection(connection.user_id, connection.connector)
        if own is None or own.account_stamp != connection.account_stamp:
            retire(connection)  # A crash left it behind when its account was disconnected or changed.
            return "stray grants ended"
    try:
        if connection.personal:
            provider_accepts(access.valid_token(connection))
            connection.unchanged().update(renew_at=timezone.now() + PERSONAL_RECHECK)
            return "personal tokens checked"
        serial = connection.tokens().serial
        if access.valid_token(connection, replace=serial).token.serial != serial:
            return _RENEWED
    except NeedsRelink:
        connection.unchanged().update(renew_at=None)
        return "connections found dead"
    except (Refusal, ProviderError) as error:
        logger.warning("Connection %s was not renewed: %s", connection.pk, error)
        if isinstance(error, Unreadable):
            return "connections that cannot be read"
    return _PUT_OFF


def retry_revocations() -> Work:
    due = PendingRevocation.objects.filter(attempt_at__lte=timezone.now())
    failures: Counter[str] = Counter()
    while batch := first_in_order(due, "attempt_at", BATCH):
        for pending in batch:
            if failures[pending.connector_id] >= MOST_FAILURES:
                revocations.postpone(pending)
            elif revocations.revoke_now(pending) is revocations.Outcome.PENDING:
                failures[pending.connector_id] += 1
            else:
                failures[pending.connector_id] = 0
                yield "revocations finished", 1
                continue
            yield "revocations put off", 1


def purge(label: str, expired: QuerySet[Any]) -> Work:
    """Delete in batches, so that no lock is held for long."""
    while keys := list(expired.values_list("pk", flat=True)[:BATCH]):
        yield f"{label} purged", expired.filter(pk__in=keys).delete()[0]


def purge_expired() -> Work:
    now = timezone.now()
    oldest_kept = first_id_at(now - timedelta(days=settings.AUDIT_RETENTION_DAYS))
    yield from purge("audit events", AuditEvent.objects.filter(id__lt=oldest_kept))
    yield from purge("used states", Lease.objects.filter(until__lt=now - timedelta(hours=1)))
