"""What the gateway adds to the audit trail: each write before it is sent, and the rest in counted batches."""

import asyncio
import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from broker.gateway import threads
from broker.gateway.errors import SessionEnded
from broker.issuing import gateway_tokens
from broker.issuing.session_state import Session
from broker.policy.agent_access import Subject
from connections import audit
from connections.models import Action, AuditEvent, id_at
from connections.storage.retried_writes import DATABASE_ERRORS
from connectors.errors import Refusal
from connectors.text import plain

logger = logging.getLogger("broker.gateway")

BATCH_SECONDS = 2
_MOST_KEPT = 50_000
# Adding a refusal to the count of an earlier one takes queries of its own.
_MOST_MERGED = 50
_IN_WORDS = {
    "UNAUTHORIZED": "its access had ended",
    "VALIDATION_ERROR": "it could have been read as another call",
    "ROUTE_NOT_ALLOWED": "not a call that we pass on",
    "READ_ONLY": "it may only read",
    "INSUFFICIENT_SCOPE": "it needs more than it had asked for",
    "SCOPE_NOT_ALLOWED": "it needs more than this agent may have",
    "PAYLOAD_TOO_LARGE": "too large",
    "TOO_MANY_CALLS": "too many calls at once",
    "PROVIDER_UNAVAILABLE": "the provider did not answer",
    "OUTCOME_UNKNOWN": "no answer, so it may or may not have happened",
}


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

    def event(self, action: Action, outcome: str, **columns: Any) -> AuditEvent:
        path = plain(gateway_tokens.hidden(self.path) or "/", 400)
        detail = f"{plain(self.method, 20)} {path}: {outcome}"
        user = Subject(self.username, self.user_id)
        return audit.new_event(action, user, self.provider, detail=detail, agent=self.agent, **columns)


def outcome_of(refusal: Refusal) -> str:
    if isinstance(refusal, SessionEnded) and refusal.cause:
        return f"{refusal.status}, {refusal.cause}"
    return f"{refusal.status}, {_IN_WORDS.get(refusal.code, refusal.code)}"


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


@dataclass(slots=True)
class _Tally:
    first_at: float
    times: int = 0


_Tallies = dict[tuple[Entry, Action, str], _Tally]


class Batch:
    def __init__(self) -> None:
        self._tallies: _Tallies = {}
        self._saving: asyncio.Task[None] | None = None

    def count(self, entry: Entry, action: Action, outcome: str) -> None:
        self._tallies.setdefault((entry, action, outcome), _Tally(time.time())).times += 1
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._keep_saving())

    async def _keep_saving(self) -> None:
        while self._tallies:
            await asyncio.sleep(BATCH_SECONDS)
            await self.save()

    async def save(self) -> None:
        tallies, self._tallies = self._tallies, {}
        try:
            await threads.write(_save_tallies, tallies)
        except DATABASE_ERRORS:
            if len(tallies) > _MOST_KEPT:
                logger.error("%d kinds of gateway call could not be added to the audit trail", len(tallies))
                return
            for key, tally in tallies.items():
                self._tallies.setdefault(key, _Tally(tally.first_at)).times += tally.times


def _save_tallies(tallies: _Tallies) -> None:
    """Each takes its place in the trail by when it first happened, and leaves `tallies` once it is saved."""
    refusals = [key for key in tallies if key[1] is Action.REFUSAL]
    for key in refusals[:_MOST_MERGED]:
        audit.record_refusal(_event_for(key, tallies[key]), tallies[key].times)
        del tallies[key]
    audit.save_all([_event_for(key, tally) for key, tally in tallies.items()])


def _event_for(key: tuple[Entry, Action, str], tally: _Tally) -> AuditEvent:
    (entry, action, outcome), at = key, datetime.fromtimestamp(tally.first_at, UTC)
    return entry.event(action, outcome, at=at, id=id_at(at), times=tally.times)


batch = Batch()
