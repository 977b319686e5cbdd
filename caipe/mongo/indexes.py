from typing import Any

from django.db import connections


def add_lookup_indexes(using: str, **kwargs: Any) -> None:
    """Give each unique index a plain twin, after every migrate.

    The backend makes unique indexes partial, primary keys' too, and MongoDB will not use a partial
    one to find a value. Without the twins, every lookup by key would read the whole collection.
    """
    connection: Any = connections[using]
    for name in connection.introspection.django_table_names(only_existing=True):
        collection = connection.database[name]
        indexes = collection.index_information()
        plain = [index["key"] for index in indexes.values() if "partialFilterExpression" not in index]
        for index_name, index in indexes.items():
            if index.get("unique") and index["key"] not in plain:
                collection.create_index(index["key"], name=f"{index_name}_lookup")
