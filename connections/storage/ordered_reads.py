"""The first rows of a query in some order, read along an index on every database."""

from functools import cache
from typing import Any, TypeVar

from django.core.exceptions import EmptyResultSet, FullResultSet
from django.db import connections, models

from connections.storage.compiled_queries import Rows

M = TypeVar("M", bound=models.Model)


def first_in_order(rows: models.QuerySet[M], order: str, limit: int) -> list[M]:
    """`rows.order_by(...)[:limit]`, for a query on one table. Spaces part the fields of `order`."""
    database: Any = connections[rows.db]
    if database.vendor != "mongodb":
        return list(rows.order_by(*order.split())[:limit])
    # That backend reshapes documents before it sorts them, so MongoDB would read and sort every match.
    query: Any = rows.query
    try:
        match = query.where.as_mql(query.get_compiler(connection=database), database)
    except EmptyResultSet:
        return []
    except FullResultSet:
        match = {}
    meta = rows.model._meta
    sort = {_column(meta, name.removeprefix("-")): -1 if name[0] == "-" else 1 for name in order.split()}
    pipeline = [{"$match": match}, {"$sort": sort}, {"$limit": limit}]
    reader = _reader(rows.model)
    return [
        reader.from_document(found, database)
        for found in database.get_collection(meta.db_table).aggregate(pipeline)
    ]


def _column(meta: Any, name: str) -> str:
    return str((meta.pk if name == "pk" else meta.get_field(name)).column)


@cache
def _reader(model: Any) -> Rows[Any]:
    return Rows(model, by=())
