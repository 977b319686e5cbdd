"""What the gateway adds to the audit trail: each write before it is sent, and the rest in counted batches."""

import asyncio
import logging
from collections import Counter
from typing import Any, NamedTuple

from broker.gateway import threads
from broker.issuing import gateway_tokens
from broker.issuing.sessions import Session
from broker.policy.agent_access import Subject
from connections import audit
from connections.models import Action, AuditEvent
from connections.storage.retried_writes import DATABASE_ERRORS
from connectors.text import plain

logger = logging.getLogger("broker.gateway")

BATCH_SECONDS = 1
_MOST_KEPT = 50_000


class Entry(NamedTuple):
    user_id: Any
    username: str
    agent: str
    provider: str
    method: str
    path: str

    @classmethod
    def of(cls, session: Session, method: str, path: str) -> "Entry":
        event = session.event
        return cls(event.user_id, event.username, event.agent, event.provider, method, path)

    def event(self, action: Action, outcome: str, times: int = 1) -> AuditEvent:
        path = plain(gateway_tokens.hidden(self.path) or "/", 400)
        detail = f"{plain(self.method, 20)} {path}: {outcome}" + (f" ({times} times)" if times > 1 else "")
        user = Subject(self.username, self.user_id)
        return audit.new_event(action, user, self.provider, detail=detail, agent=self.agent)


async def record_write(entry: Entry) -> AuditEvent:
    event = entry.event(Action.GATEWAY_WRITE, "no answer")
    await threads.write(audit.save_all, [event])
    return event


async def record_outcome(entry: Entry, event: AuditEvent, outcome: str) -> None:
    """Never fails: the write has been sent, and an error of ours would make the agent send it again."""
    detail = entry.event(Action.GATEWAY_WRITE, outcome).detail
    try:
        await threads.write(lambda: AuditEvent.objects.filter(pk=event.pk).update(detail=detail))
    except DATABASE_ERRORS:
        logger.warning("The outcome of a write was not recorded: %s", detail)


class Batch:
    def __init__(self) -> None:
        self._counts: Counter[tuple[Entry, Action, str]] = Counter()
        self._saving: asyncio.Task[None] | None = None

    def count(self, entry: Entry, action: Action, outcome: str) -> None:
        self._counts[entry, action, outcome] += 1
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._keep_saving())

    async def _keep_saving(self) -> None:
        while self._counts:
            await asyncio.sleep(BATCH_SECONDS)
            await self.save()

    async def save(self) -> None:
        counts, self._counts = self._counts, Counter()
        try:
            await threads.write(_save_counts, counts)
        except DATABASE_ERRORS:
            if len(counts) > _MOST_KEPT:
                logger.error("%d gateway calls could not be added to the audit trail", counts.total())
            else:
                self._counts += counts


def _save_counts(counts: Counter[tuple[Entry, Action, str]]) -> None:
    audit.save_all(
        [entry.event(action, outcome, times) for (entry, action, outcome), times in counts.items()]
    )


batch = Batch()
