"""Keeps a provider that hangs from using up a process's threads."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from connections.errors import ProviderUnavailable
from connections.storage.turns import end_turn
from connectors.models import Connector

SLOTS = 3
# Once calls take this long, those who find no free slot are turned away rather than queued.
SLOW_SECONDS = 3.0


class Bulkhead:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._entered: list[float] = []
        self._last_was_slow = False

    def enter(self) -> float | None:
        """A ticket for `leave`, or None when the provider is too slow to wait for."""
        with self._changed:
            while len(self._entered) >= SLOTS:
                patience = self._entered[0] + SLOW_SECONDS - time.monotonic()
                if self._last_was_slow or patience <= 0:
                    return None
                self._changed.wait(patience)
            self._entered.append(time.monotonic())
            return self._entered[-1]

    def leave(self, ticket: float) -> None:
        with self._changed:
            self._entered.remove(ticket)
            self._last_was_slow = time.monotonic() - ticket > SLOW_SECONDS
            self._changed.notify_all()


_bulkheads: dict[tuple[str, str], Bulkhead] = {}


def provider_slot(connector: Connector) -> AbstractContextManager[None]:
    """Wrap each call to a provider."""
    return _slot(connector, "calling")


def waiting_slot(connector: Connector) -> AbstractContextManager[None]:
    """Wrap a wait for another process's refresh. These are counted apart, or one dead lease would stop all calls."""
    return _slot(connector, "waiting")


@contextmanager
def _slot(connector: Connector, kind: str) -> Iterator[None]:
    bulkhead = _bulkheads.setdefault((connector.pk, kind), Bulkhead())
    end_turn()
    ticket = bulkhead.enter()
    if ticket is None:
        raise ProviderUnavailable(connector.name, retry_after=5)
    try:
        yield
    finally:
        bulkhead.leave(ticket)
