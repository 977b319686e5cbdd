"""Encryption at rest: AES-256-GCM, written as `v1.<key id>.<base64url of nonce and ciphertext>`."""

import base64
import hashlib
import os
from functools import cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from django.conf import settings

from connections.errors import Unreadable
from connectors.text import plain

_NONCE_BYTES = 12


def key_id(key: bytes) -> str:
    return hashlib.sha256(b"caipe key id\0" + key).hexdigest()[:12]


@cache
def _ciphers(keys: tuple[bytes, ...]) -> dict[str, AESGCM]:
    return {key_id(key): AESGCM(key) for key in keys}


def current_key_id() -> str:
    return next(iter(_ciphers(settings.ENCRYPTION_KEYS)))


def key_id_of(sealed: str) -> str:
    return plain(sealed.partition(".")[2].partition(".")[0], 20)


def seal(plaintext: bytes, context: str) -> str:
    """Encrypt under the first key. The result opens only with the same `context`, which names its row."""
    name, cipher = next(iter(_ciphers(settings.ENCRYPTION_KEYS).items()))
    nonce = os.urandom(_NONCE_BYTES)
    payload = nonce + cipher.encrypt(nonce, plaintext, context.encode())
    return f"v1.{name}.{base64.urlsafe_b64encode(payload).decode()}"


def unseal(sealed: str, context: str) -> bytes:
    try:
        _, name, encoded = sealed.split(".")
        payload = base64.urlsafe_b64decode(encoded)
        return cipher_for(name).decrypt(payload[:_NONCE_BYTES], payload[_NONCE_BYTES:], context.encode())
    except (InvalidTag, ValueError):
        raise Unreadable(
            "The stored secret is damaged or belongs to another row. Relink, or restore it from a backup."
        ) from None


def cipher_for(name: str) -> AESGCM:
    cipher = _ciphers(settings.ENCRYPTION_KEYS).get(name)
    if cipher is None:
        raise Unreadable(
            f"The encryption key with id {plain(name, 20)} is missing. Nothing is lost: an administrator "
            "must put it in CAIPE_ENCRYPTION_KEYS, or the data folder's key file, and restart."
        )
    return cipher
