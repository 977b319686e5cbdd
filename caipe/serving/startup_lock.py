"""Lets replicas that start together migrate one at a time, before any table exists to hold a lease."""

import fcntl
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from typing import Any

from django.db import connection
from django.utils import timezone

_ADVISORY_LOCK_ID = 0xCA19E
_MONGO_LEASE = timedelta(seconds=30)


def startup_lock() -> AbstractContextManager[None]:
    """Each kind is freed when its holder dies."""
    return {"sqlite": _file_lock, "postgresql": _advisory_lock, "mongodb": _document_lock}[
        connection.vendor
    ]()


@contextmanager
def _file_lock() -> Iterator[None]:
    with open(f"{connection.settings_dict['NAME']}.lock", "w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def _advisory_lock() -> Iterator[None]:
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s)", [_ADVISORY_LOCK_ID])
    try:
        yield
    finally:
        connection.close()


@contextmanager
def _document_lock() -> Iterator[None]:
    from pymongo.errors import DuplicateKeyError

    mongo: Any = connection
    locks, mine = mongo.database["startup_lock"], {"_id": "migrate", "holder": uuid.uuid4().hex}
    while True:
        locks.delete_one({"_id": "migrate", "until": {"$lte": timezone.now()}})
        try:
            locks.insert_one(mine | {"until": timezone.now() + _MONGO_LEASE})
            break
        except DuplicateKeyError:
            time.sleep(0.2)
    done = threading.Event()

    def keep() -> None:
        while not done.wait(_MONGO_LEASE.total_seconds() / 6):
            locks.update_one(mine, {"$set": {"until": timezone.now() + _MONGO_LEASE}})

    threading.Thread(target=keep, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        locks.delete_one(mine)
