"""DATABASE_URL to Django's database settings. No message here repeats the URL, which may hold a password."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote

import environ

from connectors.environment import Environment
from connectors.errors import ConfigError

SQLITE = "django.db.backends.sqlite3"
MONGODB = "django_mongodb_backend"
_TIMEOUT_SECONDS = 5


def read_database(env: Environment, data_dir: Path) -> dict[str, Any]:
    url = env.secret("DATABASE_URL") or "sqlite:"
    scheme = url.partition(":")[0].lower()
    try:
        if scheme == "sqlite":
            return _sqlite(url, data_dir)
        if scheme in ("postgres", "postgresql"):
            return _postgres(url)
        if scheme in ("mongodb", "mongodb+srv"):
            return _mongodb(url)
    except ValueError:
        raise ConfigError(
            "DATABASE_URL cannot be read. Check its host, port and options, "
            "and percent-encode any of @ : / ? # % in the password."
        ) from None
    raise ConfigError("DATABASE_URL must start with sqlite:, postgres://, mongodb:// or mongodb+srv://.")


def _sqlite(url: str, data_dir: Path) -> dict[str, Any]:
    name = unquote(url.partition(":")[2].removeprefix("///")) if url.rstrip("/").lower() != "sqlite:" else ""
    if ":memory:" in name or "?" in name or url.partition(":")[2].removeprefix("//")[:1] not in ("", "/"):
        raise ConfigError("DATABASE_URL must name a file: sqlite:///relative.db or sqlite:////absolute.db.")
    path = Path(name).expanduser().resolve() if name else data_dir / "caipe.sqlite3"
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            path.touch(mode=0o600)
    except OSError as error:
        setting = "DATABASE_URL" if name else "CAIPE_DATA_DIR"
        raise ConfigError(f"{setting}: cannot write {path}: {error.strerror}.") from None
    return {
        "ENGINE": SQLITE,
        "NAME": str(path),
        "CONN_MAX_AGE": None,
        "OPTIONS": {
            "transaction_mode": "IMMEDIATE",
            "timeout": 2 * _TIMEOUT_SECONDS,
            # FULL: a rotated refresh token that a power cut rolls back is a lost connection.
            # The cache is small because each thread has its own, and any other's write empties it.
            "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA cache_size=-512",
        },
    }


def _postgres(url: str) -> dict[str, Any]:
    _require("psycopg", "postgres")
    if "#" in url:
        raise ValueError
    database: dict[str, Any] = environ.Env.db_url_config(url)
    if not database.get("NAME"):
        raise ConfigError("DATABASE_URL must end in the database's name, as in postgres://user@host/caipe.")
    database["OPTIONS"] = {"connect_timeout": _TIMEOUT_SECONDS} | database.get("OPTIONS", {})
    return {"CONN_MAX_AGE": None, "CONN_HEALTH_CHECKS": True, "DISABLE_SERVER_SIDE_CURSORS": True} | database


def _mongodb(url: str) -> dict[str, Any]:
    _require("django_mongodb_backend", "mongodb")
    from pymongo.errors import PyMongoError
    from pymongo.uri_parser import parse_uri

    try:
        # Parsed as a plain URL, so that reading settings looks nothing up in DNS.
        name = parse_uri(url.replace("+srv:", ":", 1))["database"]
    except PyMongoError:
        raise ValueError from None
    if not name:
        raise ConfigError("DATABASE_URL must end in the database's name, as in mongodb://host/caipe.")
    given = {option.lower() for option in parse_qs(url.partition("?")[2])}
    timeouts = {
        "serverSelectionTimeoutMS": _TIMEOUT_SECONDS * 1000,
        "connectTimeoutMS": _TIMEOUT_SECONDS * 1000,
    }
    options = {option: value for option, value in timeouts.items() if option.lower() not in given}
    # Not left to the URL: a failover could undo a weaker write, and a secondary could show a revoked approval.
    options_for_safety = {"w": "majority", "readPreference": "primary"}
    return {
        "ENGINE": MONGODB,
        "HOST": url,
        "NAME": name,
        "CONN_MAX_AGE": None,
        "OPTIONS": options | options_for_safety,
    }


def _require(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise ConfigError(
            f"DATABASE_URL needs the {extra} extra. In the checkout, run: pip install '.[{extra}]'"
        )
