"""Opening CAIPE's secrets. Each is under a data key of its own, which a local key or AWS KMS has wrapped."""

import base64
import json
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from caipe.importing.documents import Payload
from caipe.importing.kms import CALLS_AT_ONCE, Kms
from caipe.importing.report import Unusable
from connectors.environment import Environment

_KMS = "aws-kms"
_DAMAGED = "a stored token is damaged, so the person must connect again"
_WRONG_KEY = {
    "local-cmk": "the key does not open its tokens; set CREDENTIAL_KMS_CMK_ID as CAIPE has it",
    "dev-local": "the key does not open its tokens; set CREDENTIAL_DEV_LOCAL_MASTER_KEY as CAIPE has it",
}


class Keyring:
    """Goes by what each payload says of its key, so one database may hold several kinds."""

    def __init__(self, env: Environment) -> None:
        self._usual_kind = env.text("CREDENTIAL_KEY_PROVIDER", "local-cmk").lower()
        self._key_name = env.text("CREDENTIAL_KMS_CMK_ID")
        self._master_key = env.secret("CREDENTIAL_DEV_LOCAL_MASTER_KEY")
        self._kms = Kms(env.text("CREDENTIAL_KMS_REGION"))

    def open_all(self, payloads: Iterable[Payload]) -> dict[str, str | Unusable]:
        """By reference, each secret or why it could not be had."""
        local, remote = list[Payload](), list[Payload]()
        for payload in payloads:
            (remote if self._kind(payload) == _KMS else local).append(payload)
        with ThreadPoolExecutor(CALLS_AT_ONCE) as threads:
            return dict([*map(self._try, local), *threads.map(self._try, remote)])

    def _kind(self, payload: Payload) -> str:
        kind = payload.key_provider or self._usual_kind
        return kind if kind in (_KMS, "local-cmk") else "dev-local"

    def _try(self, payload: Payload) -> tuple[str, str | Unusable]:
        try:
            return payload.secret_ref_id, self._open(payload)
        except Unusable as error:
            return payload.secret_ref_id, Unusable(str(error))
        except (InvalidTag, ValueError, TypeError, KeyError):
            return payload.secret_ref_id, Unusable(_DAMAGED)

    def _open(self, payload: Payload) -> str:
        if payload.algorithm != "AES-256-GCM":
            raise Unusable("its tokens are encrypted in a way that this version does not know")
        if self._kind(payload) == _KMS:
            data_key = self._kms.unwrap(base64.b64decode(payload.encrypted_dek), payload.secret_ref_id)
        else:
            data_key = self._unwrap_locally(payload)
        return _open_box(payload.ciphertext, AESGCM(data_key), payload.secret_ref_id.encode()).decode()

    def _unwrap_locally(self, payload: Payload) -> bytes:
        names = [payload.cmk_id, self._key_name, "alias/caipe-local-credentials"]
        materials = [f"caipe-local-cmk:{name}" for name in names if name]
        materials += filter(
            None, [self._master_key, self._key_name, "caipe-local-development-credential-key"]
        )
        for material in materials:
            with suppress(InvalidTag):
                return _open_box(payload.encrypted_dek, _wrapping_key(material), None)
        raise Unusable(_WRONG_KEY[self._kind(payload)])


@lru_cache(32)
def _wrapping_key(material: str) -> AESGCM:
    derivation = HKDF(SHA256(), 32, salt=b"caipe-credential-store", info=b"dev-local-key-wrapper")
    return AESGCM(derivation.derive(material.encode()))


def _open_box(box: str, key: AESGCM, bound_to: bytes | None) -> bytes:
    parts = json.loads(base64.b64decode(box))
    ciphertext, nonce, tag = (base64.b64decode(parts[name]) for name in ("ciphertext", "iv", "tag"))
    return key.decrypt(nonce, ciphertext + tag, bound_to)
