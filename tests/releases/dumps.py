"""A whole database as a text file, and back: tables, indexes and rows."""

import sqlite3
import subprocess
from contextlib import closing

import psycopg
from bson import json_util

from tests.support.databases import postgres_folder


class SqliteDump:
    filename = "database.sql"

    def __init__(self, server, name):
        self.path = server.name(name)

    def save(self):
        with closing(sqlite3.connect(self.path)) as database:
            return "\n".join(database.iterdump()) + "\n"

    def load(self, text):
        with closing(sqlite3.connect(self.path)) as database:
            database.executescript(text)

    def rows(self):
        with closing(sqlite3.connect(self.path)) as database:
            database.row_factory = sqlite3.Row
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
            names = [name for (name,) in tables if name != "sqlite_sequence"]
            return {name: list(map(dict, database.execute(f'SELECT * FROM "{name}"'))) for name in names}


class PostgresDump:
    filename = "database.sql"

    def __init__(self, server, name):
        self.url = server.url(name)

    def save(self):
        command = [postgres_folder() / "pg_dump", "--inserts", "--no-owner", self.url]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        # Backslash commands are for psql alone.
        return "".join(f"{line}\n" for line in lines if line and not line.startswith(("--", "\\")))

    def load(self, text):
        with psycopg.connect(self.url, autocommit=True) as database:
            database.execute(text)

    def rows(self):
        with psycopg.connect(self.url, row_factory=psycopg.rows.dict_row) as database:
            tables = database.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
            names = [table["tablename"] for table in tables]
            return {name: database.execute(f'SELECT * FROM "{name}"').fetchall() for name in names}


class MongoDump:
    filename = "database.jsonl"

    def __init__(self, server, name):
        self.server, self.name = server, name

    def save(self):
        lines = []
        with self.server.client() as client:
            for name in sorted(client[self.name].list_collection_names()):
                collection = client[self.name][name]
                lines.append({"collection": name, "indexes": list(collection.list_indexes())})
                lines += [{"collection": name, "document": document} for document in collection.find()]
        # The canonical form keeps each value's type, on which the partial indexes depend.
        options = json_util.CANONICAL_JSON_OPTIONS
        return "".join(json_util.dumps(line, json_options=options) + "\n" for line in lines)

    def load(self, text):
        with self.server.client() as client:
            for line in map(json_util.loads, text.splitlines()):
                if "indexes" in line:
                    client[self.name].command("createIndexes", line["collection"], indexes=line["indexes"])
                else:
                    client[self.name][line["collection"]].insert_one(line["document"])

    def rows(self):
        with self.server.client() as client:
            database = client[self.name]
            return {name: list(database[name].find()) for name in database.list_collection_names()}


DUMPS = {"sqlite": SqliteDump, "postgres": PostgresDump, "mongodb": MongoDump}
