"""What keeps connections alive while nobody uses them."""

import logging
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from connections import access, revocations
from connections.check import provider_accepts
from connections.errors import NeedsRelink
from connections.models import AuditEvent, Connection, Lease, PendingRevocation, first_id_at
from connections.tokens import PERSONAL_RECHECK
from connectors.errors import ProviderError, Refusal
from connectors.models import Connector

logger = logging.getLogger(__name__)

BATCH = 500
TRY_AGAIN_AFTER = timedelta(minutes=15)
# After this many failures in a row a provider is left alone until the next round.
MOST_FAILURES = 3

# Each task yields after every piece of work, so that its caller can count it, keep a lease, or stop.
Work = Iterator[tuple[str, int]]


def renew_idle_connections() -> Work:
    """Refresh each connection half way through its refresh token's life."""
    started, connectors = timezone.now(), Connector.objects.in_bulk()
    failures: Counter[str] = Counter()
    while batch := list(Connection.objects.filter(renew_at__lte=started).order_by("renew_at")[:BATCH]):
        for connection in batch:
            connection.connector = connector = connectors.get(connection.connector_id) or connection.connector
            outcome = "renewals put off"
            if connector.usable and failures[connector.pk] < MOST_FAILURES:
                outcome = _renew(connection)
                failures[connector.pk] = failures[connector.pk] + 1 if outcome == "renewals put off" else 0
            if outcome != "connections renewed":
                due = Connection.objects.filter(pk=connection.pk, renew_at__lte=started)
                due.update(renew_at=timezone.now() + TRY_AGAIN_AFTER)
            yield outcome, 1


def _renew(connection: Connection) -> str:
    try:
        if connection.personal:
            provider_accepts(access.valid_token(connection))
            connection.unchanged().update(renew_at=timezone.now() + PERSONAL_RECHECK)
            return "personal tokens checked"
        serial = connection.tokens().serial
        if access.valid_token(connection, replace=serial).token.serial != serial:
            return "connections renewed"
    except NeedsRelink:
        connection.unchanged().update(renew_at=None)
        return "connections found dead"
    except (Refusal, ProviderError) as error:
        logger.warning("Connection %s was not renewed: %s", connection.pk, error)
    return "renewals put off"


def retry_revocations() -> Work:
    due = PendingRevocation.objects.filter(attempt_at__lte=timezone.now()).order_by("attempt_at")
    failures: Counter[str] = Counter()
    while batch := list(due[:BATCH]):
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
