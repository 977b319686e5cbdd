"""For threads that keep a database connection without Django's check of it at every request."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from django import db

from connections.storage.retried_writes import DATABASE_ERRORS

T = TypeVar("T")

_AT_ONCE_SECONDS = 0.5


def reconnecting(work: Callable[..., T], *arguments: Any) -> T:
    """Do work that is safe to repeat. A failure that comes at once is usually a connection that died idle."""
    started = time.monotonic()
    try:
        return work(*arguments)
    except DATABASE_ERRORS:
        db.connections.close_all()
        if time.monotonic() - started > _AT_ONCE_SECONDS:
            raise
    return work(*arguments)
