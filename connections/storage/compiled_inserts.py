"""The insert that every session needs, compiled once. On SQLite, threads that insert together share one commit."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from typing import Any, Generic, TypeVar

from django.db import models, transaction

from connections.storage.raw_sql import current_database, execute, quoted
from connections.storage.turns import end_turn

M = TypeVar("M", bound=models.Model)

# Keeps a statement within every database's limit on values.
_MOST_ROWS = 64
_sqlite_writer = threading.Lock()


class Insert(Generic[M]):
    """`instance.save(force_insert=True)`, for a row whose key is new for certain."""

    def __init__(self, model: type[M]) -> None:
        self._table = model._meta.db_table
        self._fields: Sequence[Any] = model._meta.concrete_fields
        self._columns = tuple(field.column for field in self._fields)
        self._waiting: deque[tuple[list[Any], Future[None]]] = deque()

    def __call__(self, instance: M) -> None:
        database = current_database()
        row = self._row(instance, database)
        if database.vendor != "sqlite" or database.in_atomic_block:
            self._write([row], database)
            return
        saved = Future[None]()
        self._waiting.append((row, saved))
        end_turn()
        with turn_to_write():
            if not saved.done():
                self._write_those_waiting(database)
        saved.result()

    def many(self, instances: Sequence[M]) -> None:
        database = current_database()
        rows = [self._row(instance, database) for instance in instances]
        with turn_to_write():
            self._write(rows, database)

    def _row(self, instance: M, database: Any) -> list[Any]:
        return [field.get_db_prep_save(getattr(instance, field.attname), database) for field in self._fields]

    def _write_those_waiting(self, database: Any) -> None:
        taken = []
        with suppress(IndexError):
            while True:
                taken.append(self._waiting.popleft())
        try:
            self._write([row for row, _ in taken], database)
        except Exception as error:
            for _, saved in taken:
                saved.set_exception(error)
        else:
            for _, saved in taken:
                saved.set_result(None)

    def _write(self, rows: list[list[Any]], database: Any) -> None:
        if database.vendor == "mongodb" and rows:
            documents = [dict(zip(self._columns, row, strict=True)) for row in rows]
            database.get_collection(self._table).insert_many(documents)
            return
        with transaction.atomic() if len(rows) > _MOST_ROWS else nullcontext():
            for start in range(0, len(rows), _MOST_ROWS):
                some = rows[start : start + _MOST_ROWS]
                values = [value for row in some for value in row]
                execute(database, _statement(self._table, self._columns, len(some)), values)


@lru_cache(_MOST_ROWS)
def _statement(table: str, columns: tuple[str, ...], count: int) -> str:
    row = f"({', '.join(['%s'] * len(columns))})"
    return (
        f"INSERT INTO {quoted(table)} ({', '.join(map(quoted, columns))}) VALUES {', '.join([row] * count)}"
    )


@contextmanager
def turn_to_write() -> Iterator[None]:
    """SQLite makes a second writer sleep and retry, for ever longer. A process's threads queue here instead."""
    # With a timeout, or a locked database would make each thread wait out all those before it.
    queued = current_database().vendor == "sqlite" and _sqlite_writer.acquire(timeout=1)
    try:
        yield
    finally:
        if queued:
            _sqlite_writer.release()
