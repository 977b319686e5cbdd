"""Writing and reading the audit trail."""

import uuid
from collections.abc import Iterable
from typing import Any, Protocol

from connections import metrics
from connections.models import Action, AuditEvent
from connections.storage.compiled_inserts import Insert
from connections.storage.ordered_reads import first_in_order
from connectors.text import plain

PAGE_SIZE = 50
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
    return event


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


def page_of_events(user_id: Any, before: uuid.UUID | None) -> tuple[list[AuditEvent], uuid.UUID | None]:
    """One page, newest first, and where the next starts. A key, unlike an offset, costs the same at any depth."""
    events = AuditEvent.objects.filter(user_id=user_id)
    found = first_in_order(events.filter(id__lt=before) if before else events, "-id", PAGE_SIZE + 1)
    return found[:PAGE_SIZE], found[PAGE_SIZE - 1].id if len(found) > PAGE_SIZE else None
