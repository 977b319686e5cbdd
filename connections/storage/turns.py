"""On SQLite, lets a process's threads do short requests one after another rather than all at once.

Each call into SQLite hands the interpreter to another thread, and those switches cost more than the queries do.
This is only for speed: a thread that has waited a little goes ahead without its turn.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT_SECONDS = 0.01
_turn = threading.Lock()
_this_thread = threading.local()


@contextmanager
def in_turn() -> Iterator[None]:
    _this_thread.has_turn = _turn.acquire(timeout=_LONGEST_WAIT_SECONDS)
    try:
        yield
    finally:
        end_turn()


def end_turn() -> None:
    """Call this before a real wait."""
    if getattr(_this_thread, "has_turn", False):
        _this_thread.has_turn = False
        _turn.release()
