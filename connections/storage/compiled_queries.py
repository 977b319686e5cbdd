"""The reads and the insert that every session needs, compiled once.

The ORM spends several times longer building a query than the database spends answering it. These use
the models' own fields to convert values, so they give what the ORM would; everything else uses the ORM.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Generic, TypeVar

from django.db import DEFAULT_DB_ALIAS, connections, models, transaction

M = TypeVar("M", bound=models.Model)

_sqlite_writer = threading.Lock()


def _database() -> Any:
    return connections[DEFAULT_DB_ALIAS]


def _quoted(*names: str) -> str:
    return ".".join(map(_database().ops.quote_name, names))


class Rows(Generic[M]):
    """A model's rows whose `by` fields equal given values, with the `only` fields loaded or else all."""

    def __init__(self, model: type[M], by: Sequence[str], only: Sequence[str] = ()) -> None:
        self.model, self.table = model, model._meta.db_table
        self.keys: list[Any] = [model._meta.get_field(name) for name in by]
        self.fields: list[Any] = [f for f in model._meta.concrete_fields if not only or f.name in only]
        self._attributes = [field.attname for field in self.fields]

    @cached_property
    def _converters(self) -> list[tuple[int, Callable[..., Any], Any]]:
        columns = [field.get_col(self.table) for field in self.fields]
        return [
            (position, convert, column)
            for position, column in enumerate(columns)
            for convert in _database().ops.get_db_converters(column) + column.get_db_converters(_database())
        ]

    def prepare(self, values: Sequence[Any], database: Any) -> list[Any]:
        return [
            field.get_db_prep_value(value, database) for field, value in zip(self.keys, values, strict=True)
        ]

    def match(self, values: Sequence[Any], database: Any) -> dict[str, Any]:
        prepared = self.prepare(values, database)
        return {
            "$match": {field.column: {"$eq": value} for field, value in zip(self.keys, prepared, strict=True)}
        }

    def where(self) -> str:
        return " AND ".join(f"{_quoted(self.table, field.column)} = %s" for field in self.keys)

    def from_document(self, document: dict[str, Any], database: Any) -> M:
        return self.from_row([document.get(field.column) for field in self.fields], database)

    def from_row(self, stored: Sequence[Any], database: Any) -> M:
        row = list(stored)
        for position, convert, column in self._converters:
            row[position] = convert(row[position], column, database)
        return self.model.from_db(DEFAULT_DB_ALIAS, self._attributes, row)


_Related = list[tuple[Rows[Any], Sequence[Any]]]


class Lookup(Generic[M]):
    """One row by a unique key and, in the same query, the rows of other models that point to it by `link`.

    Each model's primary key must be the first field that is loaded.
    """

    def __init__(self, root: Rows[M], *related: Rows[Any], link: str = "") -> None:
        self._root, self._related = root, related
        self._links: list[Any] = [rows.model._meta.get_field(link) for rows in related]

    def __call__(self, key: Sequence[Any], *related_keys: Sequence[Any]) -> tuple[M, list[list[Any]]] | None:
        database = _database()
        read = self._read_documents if database.vendor == "mongodb" else self._read_rows
        return read(database, key, list(zip(self._related, related_keys, strict=True)))

    @cached_property
    def _sql(self) -> str:
        root = self._root
        columns = [
            _quoted(rows.table, field.column) for rows in (root, *self._related) for field in rows.fields
        ]
        joins = [
            f"LEFT JOIN {_quoted(rows.table)} ON {_quoted(rows.table, link.column)} = "
            f"{_quoted(root.table, root.fields[0].column)} AND {rows.where()}"
            for rows, link in zip(self._related, self._links, strict=True)
        ]
        return (
            f"SELECT {', '.join(columns)} FROM {_quoted(root.table)} {' '.join(joins)} WHERE {root.where()}"
        )

    def _read_rows(
        self, database: Any, key: Sequence[Any], related: _Related
    ) -> tuple[M, list[list[Any]]] | None:
        values = [
            value for rows, keys in (*related, (self._root, key)) for value in rows.prepare(keys, database)
        ]
        with database.cursor() as cursor:
            cursor.execute(self._sql, values)
            found = cursor.fetchall()
        if not found:
            return None
        start, groups = len(self._root.fields), []
        for rows in self._related:
            distinct = {
                row[start]: row[start : start + len(rows.fields)] for row in found if row[start] is not None
            }
            groups.append([rows.from_row(row, database) for row in distinct.values()])
            start += len(rows.fields)
        return self._root.from_row(found[0][: len(self._root.fields)], database), groups

    def _read_documents(
        self, database: Any, key: Sequence[Any], related: _Related
    ) -> tuple[M, list[list[Any]]] | None:
        pipeline = [self._root.match(key, database)]
        for (rows, keys), link in zip(related, self._links, strict=True):
            join = {"from": rows.table, "localField": "_id", "foreignField": link.column, "as": rows.table}
            pipeline.append({"$lookup": join | {"pipeline": [rows.match(keys, database)]}})
        for document in database.get_collection(self._root.table).aggregate(pipeline):
            groups = [
                [rows.from_document(each, database) for each in document[rows.table]]
                for rows in self._related
            ]
            return self._root.from_document(document, database), groups
        return None


class Insert(Generic[M]):
    """`instance.save(force_insert=True)`, for a row whose key is new for certain."""

    def __init__(self, model: type[M]) -> None:
        self._table = model._meta.db_table
        self._fields: Sequence[Any] = model._meta.concrete_fields

    @cached_property
    def _sql(self) -> str:
        columns = ", ".join(_quoted(field.column) for field in self._fields)
        return (
            f"INSERT INTO {_quoted(self._table)} ({columns}) VALUES ({', '.join(['%s'] * len(self._fields))})"
        )

    def __call__(self, instance: M) -> None:
        self.many([instance])

    def many(self, instances: Sequence[M]) -> None:
        database = _database()
        rows = [
            {
                field.column: field.get_db_prep_save(getattr(each, field.attname), database)
                for field in self._fields
            }
            for each in instances
        ]
        if not rows:
            return
        if database.vendor == "mongodb":
            database.get_collection(self._table).insert_many(rows)
            return
        with turn_to_write(), database.cursor() as cursor:
            if len(rows) == 1:
                cursor.execute(self._sql, list(rows[0].values()))
                return
            with transaction.atomic():  # One flush to disk for all of them.
                cursor.executemany(self._sql, [list(row.values()) for row in rows])


@contextmanager
def turn_to_write() -> Iterator[None]:
    """SQLite makes a second writer sleep and retry, for ever longer. A process's threads queue here instead."""
    # With a timeout, or a locked database would make each thread wait out all those before it.
    queued = _database().vendor == "sqlite" and _sqlite_writer.acquire(timeout=1)
    try:
        yield
    finally:
        if queued:
            _sqlite_writer.release()
