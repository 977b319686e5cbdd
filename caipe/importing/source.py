"""Reading CAIPE's MongoDB, and nothing but reading.

Its indexes may be missing, and none can be made here. So each collection is read through once, to list its documents'
ids in a scratch SQLite file, and from then on only by `_id`. That file holds no secret, and has no name on disk.
"""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import groupby
from typing import Any

import bson
from pymongo import MongoClient
from pymongo.errors import ConfigurationError, PyMongoError

from connectors.errors import ConfigError
from connectors.text import plain

Document = dict[str, Any]

BATCH = 400
_SURVEY_BATCH = 2000  # The default is 16 MB, which is five times that once decoded.
_CONNECTORS, _CONNECTIONS, _PAYLOADS = (
    "oauth_connectors",
    "provider_connections",
    "credential_encrypted_payloads",
)


@contextmanager
def _reading() -> Iterator[None]:
    """Our own database may be MongoDB too, and its failures must not be taken for the source's."""
    try:
        yield
    except PyMongoError as error:
        cause = plain(str(error).partition(", Timeout:")[0].partition(", full error")[0], 200)
        raise ConfigError(
            f"CAIPE's database cannot be read: {cause}. Check --from, and run this again."
        ) from None


class Source:
    def __init__(self, database: Any, scratch: sqlite3.Connection) -> None:
        self._database, self._scratch = database, scratch

    @_reading()
    def connectors(self) -> list[Document]:
        return list(self._database[_CONNECTORS].find())

    @_reading()
    def survey(self, report: Callable[[int], None]) -> int:
        """List what there is, reporting how many documents have been seen. Returns the number of connections."""
        self._scratch.execute("CREATE TABLE connections (owner TEXT, key BLOB)")
        self._scratch.execute("CREATE TABLE payloads (ref TEXT, key BLOB)")
        count = 0
        for count, found in enumerate(
            self._database[_CONNECTIONS].find({}, ["owner.id"], batch_size=_SURVEY_BATCH), 1
        ):
            self._scratch.execute(
                "INSERT INTO connections VALUES (?, ?)", (ascii(found.get("owner")), _key(found))
            )
            report(count)
        for seen, found in enumerate(
            self._database[_PAYLOADS].find({}, ["secretRefId"], batch_size=_SURVEY_BATCH), count + 1
        ):
            self._scratch.execute(
                "INSERT INTO payloads VALUES (?, ?)", (ascii(found.get("secretRefId")), _key(found))
            )
            report(seen)
        self._scratch.execute("CREATE INDEX by_ref ON payloads (ref)")
        return count

    def connection_batches(self) -> Iterator[list[Document]]:
        """All of one owner's documents are in the same batch."""
        keys: list[bytes] = []
        listed = self._scratch.execute("SELECT owner, key FROM connections ORDER BY owner")
        for _, rows in groupby(listed, lambda row: row[0]):
            keys += [key for _, key in rows]
            if len(keys) >= BATCH:
                yield self._fetch(_CONNECTIONS, keys)
                keys = []
        if keys:
            yield self._fetch(_CONNECTIONS, keys)

    def payloads(self, refs: Iterable[str]) -> list[Document]:
        query = "SELECT key FROM payloads WHERE ref = ?"
        return self._fetch(
            _PAYLOADS, [key for ref in refs for (key,) in self._scratch.execute(query, (ascii(ref),))]
        )

    @_reading()
    def _fetch(self, collection: str, keys: list[bytes]) -> list[Document]:
        ids = [bson.decode(key)["_id"] for key in keys]
        return list(self._database[collection].find({"_id": {"$in": ids}}, batch_size=len(ids) + 1))


def _key(document: Document) -> bytes:
    return bson.encode({"_id": document["_id"]})


@contextmanager
def open_source(url: str, default_database: str) -> Iterator[Source]:
    """No message here repeats the URL, which may hold a password."""
    if not url.startswith(("mongodb://", "mongodb+srv://")):
        raise ConfigError("--from takes the address of CAIPE's database, such as mongodb://host/caipe.")
    timeout: Any = {} if "serverselectiontimeoutms" in url.lower() else {"serverSelectionTimeoutMS": 10_000}
    try:
        # A secondary could show a refresh token that has been spent.
        client: Any = MongoClient(
            url, readPreference="primary", datetime_conversion="DATETIME_CLAMP", **timeout
        )
    except (ConfigurationError, ValueError):
        raise ConfigError(
            "--from cannot be read. Check its host, port and options, "
            "and percent-encode any of @ : / ? # % in the password."
        ) from None
    with client, closing(sqlite3.connect("")) as scratch:
        database = client.get_default_database(default_database)
        with _reading():
            _check_is_caipes(database)
        yield Source(database, scratch)


def _check_is_caipes(database: Any) -> None:
    is_ours = database["django_migrations"].find_one() is not None
    if is_ours or not any(database[name].find_one() for name in (_CONNECTORS, _CONNECTIONS)):
        raise ConfigError(
            f'The database "{plain(database.name)}" holds none of CAIPE\'s connectors or connections. '
            "End --from with the name that CAIPE has in MONGODB_DATABASE."
        )
