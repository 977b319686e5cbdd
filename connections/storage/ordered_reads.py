"""The first rows of a query in some order, read along an index on every database."""

from functools import cache
from typing import Any, TypeVar

from django.core.exceptions import EmptyResultSet, FullResultSet
from django.db import connections, models

from connections.storage.compiled_queries import Rows

M = TypeVar("M", bound=models.Model)


def first_in_order(rows: models.QuerySet[M], order: str, limit: int) -> list[M]:
    """`rows.order_by(order)[:limit]`, for a query on one table and an order by one field."""
    database: Any = connections[rows.db]
    if database.vendor != "mongodb":
        return list(rows.order_by(order)[:limit])
    # That backend reshapes documents before it sorts them, so MongoDB would read and sort every match.
    query: Any = rows.query
    try:
        match = query.where.as_mql(query.get_compiler(connection=database), database)
    except EmptyResultSet:
        return []
    except FullResultSet:
        match = {}
    name, meta = order.removeprefix("-"), rows.model._meta
    field: Any = meta.pk if name == "pk" else meta.get_field(name)
    pipeline = [{"$match": match}, {"$sort": {field.column: 1 if name == order else -1}}, {"$limit": limit}]
    reader = _reader(rows.model)
    return [
        reader.from_document(found, database)
        for found in database.get_collection(meta.db_table).aggregate(pipeline)
    ]


@cache
def _reader(model: Any) -> Rows[Any]:
    return Rows(model, by=())
