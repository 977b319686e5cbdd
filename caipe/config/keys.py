"""The secret key and the encryption keys: from the environment or, with SQLite, made at first start."""

import base64
import contextlib
import os
import re
import secrets
import tempfile
from pathlib import Path

from connectors.environment import Environment, read_text
from connectors.errors import ConfigError

_MAKE_ONE = 'python3 -c "import secrets; print(secrets.token_urlsafe({}))"'


def read_secret_key(env: Environment, data_dir: Path | None) -> str:
    key = _secret(env, "CAIPE_SECRET_KEY", data_dir, "secret_key", 48)
    if len(key) < 32:
        raise ConfigError(f"CAIPE_SECRET_KEY needs 32 characters or more. Make one: {_MAKE_ONE.format(48)}")
    return key


def read_encryption_keys(env: Environment, data_dir: Path | None) -> tuple[bytes, ...]:
    listed = _secret(env, "CAIPE_ENCRYPTION_KEYS", data_dir, "encryption_keys", 32).replace(",", " ").split()
    for position, key in enumerate(listed or [""], 1):
        if not re.fullmatch(r"[A-Za-z0-9_+/-]{43}=?", key):
            raise ConfigError(
                f"CAIPE_ENCRYPTION_KEYS: key {position} is not 32 bytes in base64url. "
                f"Make one: {_MAKE_ONE.format(32)}"
            )
    return tuple(base64.urlsafe_b64decode(key.rstrip("=") + "=") for key in listed)


def _secret(env: Environment, name: str, data_dir: Path | None, filename: str, size: int) -> str:
    if value := env.secret(name):
        return value
    if data_dir is None:
        raise ConfigError(
            f"{name} is required with a networked database, and must be the same on every replica. "
            f"Make one: {_MAKE_ONE.format(size)}"
        )
    path = data_dir / filename
    try:
        if not path.exists():
            _create_once(path, secrets.token_urlsafe(size) + "\n")
    except OSError as error:
        raise ConfigError(f"CAIPE_DATA_DIR: cannot write {path}: {error.strerror}.") from None
    return read_text(path, name).strip()


def _create_once(path: Path, content: str) -> None:
    """Linking a finished file means that processes which start together all read the same whole key."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:  # Mode 0600.
        draft.write(content)
        draft.flush()
        os.fsync(draft.fileno())
        with contextlib.suppress(FileExistsError):
            os.link(draft.name, path)
