"""Writing and reading the audit trail."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any, Protocol

from django.db.models import F
from django.utils import timezone

from connections import metrics
from connections.models import Action, AuditEvent, RecentRefusal
from connections.storage.compiled_inserts import Insert
from connections.storage.ordered_reads import first_in_order
from connectors.text import plain

PAGE_SIZE = 50
COUNTED_FOR = timedelta(minutes=30)
# After one of these a refusal is news again.
_TURNING_POINTS = {
    *(
        Action.CONNECT,
        Action.RELINK,
        Action.DISCONNECT,
        Action.APPROVAL,
        Action.APPROVAL_ENDED,
        Action.REFUSAL,
    ),
    *(Action.USER_DEACTIVATED, Action.USER_REACTIVATED, Action.USER_DELETED),
}
_insert = Insert(AuditEvent)


class Person(Protocol):
    @property
    def pk(self) -> Any: ...

    @property
    def username(self) -> str: ...


def record(
    action: Action,
    user: Person | None,
    provider: str = "",
    scopes: Iterable[str] | None = None,
    detail: str = "",
    *,
    agent: str = "",
    **columns: Any,
) -> AuditEvent:
    event = new_event(action, user, provider, scopes, detail, agent=agent, **columns)
    if action is Action.RELEASE:
        _insert(event)
        metrics.releases.labels(provider).inc()
    else:
        event.save(force_insert=True)
    if user and action in _TURNING_POINTS:
        RecentRefusal.objects.filter(username=user.username).delete()
    return event


def record_refusal(event: AuditEvent, times: int = 1, explain: Callable[[], str] = str) -> None:
    """Save the event, or add to the count of a recent one just like it. `explain` may give a better detail."""
    what = [event.username, event.agent, event.provider, sorted(event.scopes), event.detail]
    key, now = hashlib.sha256(json.dumps(what).encode()).hexdigest(), timezone.now()
    recent = RecentRefusal.objects.filter(pk=key)
    if not (earlier := recent.filter(until__gt=now).first()):
        event.times, event.detail = times, plain(explain(), 500) or event.detail
        event.save(force_insert=True)
        recent.filter(until__lte=now).delete()
        fields = {"username": event.username, "event_id": event.pk, "until": now + COUNTED_FOR}
        earlier, is_first = RecentRefusal.objects.get_or_create(key=key, defaults=fields)
        if is_first:
            return
        AuditEvent.objects.filter(pk=event.pk).delete()  # Another request was just ahead.
    AuditEvent.objects.filter(pk=earlier.event_id).update(times=F("times") + times)


def new_event(
    action: Action,
    user: Person | None,
    provider: str = "",
    scopes: Iterable[str] | None = None,
    detail: str = "",
    *,
    agent: str = "",
    **columns: Any,
) -> AuditEvent:
    return AuditEvent(
        action=action.value,
        user_id=user.pk if user else None,
        username=user.username if user else "",
        agent=plain(agent, 100),
        provider=provider,
        scopes=list(scopes or ()),
        detail=plain(detail, 500),
        **columns,
    )


def save_all(events: list[AuditEvent]) -> None:
    _insert.many(events)


def page_of_events(
    user_id: Any, before: uuid.UUID | None, size: int = PAGE_SIZE, **matching: str
) -> tuple[list[AuditEvent], uuid.UUID | None]:
    """One page, newest first, and where the next starts. A key, unlike an offset, costs the same at any depth."""
    events = AuditEvent.objects.filter(user_id=user_id, **matching)
    found = first_in_order(events.filter(id__lt=before) if before else events, "-id", size + 1)
    return found[:size], found[size - 1].id if len(found) > size else None
