"""The reads that every session and gateway call needs, compiled once.

The ORM spends several times longer building a query than the database spends answering it. These use
the models' own fields to convert values, so they give what the ORM would; everything else uses the ORM.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

from django.db import DEFAULT_DB_ALIAS, models
from django.db.models.base import ModelState

from connections.storage.raw_sql import ON_SQLITE, current_database, execute, execute_at_once, quoted

M = TypeVar("M", bound=models.Model)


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
            for convert in current_database().ops.get_db_converters(column)
            + column.get_db_converters(current_database())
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
        return " AND ".join(f"{quoted(self.table, field.column)} = %s" for field in self.keys)

    def from_document(self, document: dict[str, Any], database: Any) -> M:
        return self.from_row([document.get(field.column) for field in self.fields], database)

    def from_row(self, stored: Sequence[Any], database: Any) -> M:
        row = list(stored)
        for position, convert, column in self._converters:
            row[position] = convert(row[position], column, database)
        # What `from_db` does, less its checks and signals.
        instance, state = self.model.__new__(self.model), ModelState()
        state.adding, state.db = False, DEFAULT_DB_ALIAS
        vars(instance).update(zip(self._attributes, row, strict=True), _state=state)
        return instance


_Related = list[tuple[Rows[Any], Sequence[Any]]]


class Lookup(Generic[M]):
    """One row by a unique key and, in the same query, the rows of other models that point to it by `link`.

    Each model's primary key must be the first field that is loaded.
    """

    def __init__(self, root: Rows[M], *related: Rows[Any], link: str = "") -> None:
        self._root, self._related = root, related
        self._links: list[Any] = [rows.model._meta.get_field(link) for rows in related]

    def __call__(self, key: Sequence[Any], *related_keys: Sequence[Any]) -> tuple[M, list[list[Any]]] | None:
        database = current_database()
        read = self._read_documents if database.vendor == "mongodb" else self._read_rows
        return read(database, key, list(zip(self._related, related_keys, strict=True)))

    @cached_property
    def _sql(self) -> str:
        root = self._root
        columns = _columns([root, *self._related])
        joins = [
            f"LEFT JOIN {quoted(rows.table)} ON {quoted(rows.table, link.column)} = "
            f"{quoted(root.table, root.fields[0].column)} AND {rows.where()}"
            for rows, link in zip(self._related, self._links, strict=True)
        ]
        return f"SELECT {columns} FROM {quoted(root.table)} {' '.join(joins)} WHERE {root.where()}"

    def _read_rows(
        self, database: Any, key: Sequence[Any], related: _Related
    ) -> tuple[M, list[list[Any]]] | None:
        values = [
            value for rows, keys in (*related, (self._root, key)) for value in rows.prepare(keys, database)
        ]
        found = execute(database, self._sql, values)
        if not found:
            return None
        (root,), *groups = _split(found, [self._root, *self._related], database)
        return root, groups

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


Stored = list[Any]


class Snapshot:
    """Rows of several models, each by a key of its own, in one query. There are none without the first model's.

    They come as the database gave them, so that seeing that nothing has changed costs one comparison.
    Each model's primary key must be the first field that is loaded.
    """

    def __init__(self, *parts: Rows[Any]) -> None:
        self._parts = parts

    def prepare(self, *keys: Sequence[Any]) -> list[Any]:
        """What `read` takes; it can be kept and used again."""
        database, (root, *others) = current_database(), zip(self._parts, keys, strict=True)
        if database.vendor != "mongodb":
            return [value for rows, key in (*others, root) for value in rows.prepare(key, database)]
        joins = [
            {"$lookup": {"from": rows.table, "as": rows.table, "pipeline": [rows.match(key, database)]}}
            for rows, key in others
        ]
        return [root[0].match(root[1], database), *joins]

    def read(self, prepared: list[Any]) -> Stored:
        database = current_database()
        if database.vendor == "mongodb":
            return list(database.get_collection(self._parts[0].table).aggregate(prepared))
        return execute(database, self._sql, prepared)

    def read_at_once(self, prepared: list[Any]) -> Stored | None:
        """For an event loop: None unless the rows can be had without a wait, as they can from SQLite."""
        return execute_at_once(self._sql, prepared) if ON_SQLITE else None

    @cached_property
    def _sql(self) -> str:
        root, *others = self._parts
        joins = " ".join(f"LEFT JOIN {quoted(rows.table)} ON {rows.where()}" for rows in others)
        return f"SELECT {_columns(self._parts)} FROM {quoted(root.table)} {joins} WHERE {root.where()}"

    def instances(self, stored: Stored) -> list[list[Any]]:
        """For each model, its rows."""
        database = current_database()
        if database.vendor != "mongodb":
            return _split(stored, self._parts, database)
        root, *others = self._parts
        return [
            [root.from_document(document, database) for document in stored],
            *(
                [rows.from_document(each, database) for found in stored for each in found[rows.table]]
                for rows in others
            ),
        ]


def _columns(parts: Sequence[Rows[Any]]) -> str:
    return ", ".join(quoted(rows.table, field.column) for rows in parts for field in rows.fields)


def _split(joined: Stored, parts: Sequence[Rows[Any]], database: Any) -> list[list[Any]]:
    """From the rows of a join, each model's distinct rows."""
    start, groups = 0, []
    for rows in parts:
        end = start + len(rows.fields)
        distinct = {row[start]: row[start:end] for row in joined if row[start] is not None}
        groups.append([rows.from_row(row, database) for row in distinct.values()])
        start = end
    return groups
