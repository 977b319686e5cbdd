"""Session tokens: ES256 JWTs, under keys that all replicas share through the database."""

import contextlib
import secrets
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from django.conf import settings
from django.db import IntegrityError, transaction
from django.utils import timezone
from jwt.algorithms import ECAlgorithm

from broker.models import SigningKey, expire_caches
from connections.storage import encryption

ALGORITHM = "ES256"
DEFAULT_SESSION = 900
LONGEST_SESSION = 3600
_PUBLISHED_AFTER_RETIRING = timedelta(seconds=2 * LONGEST_SESSION)


@dataclass(frozen=True)
class Signer:
    kid: str
    key: Any

    def sign(self, claims: dict[str, Any], kind: str = "JWT") -> str:
        header = {"kid": self.kid, "typ": kind}
        return jwt.encode({"iss": settings.PUBLIC_URL, **claims}, self.key, ALGORITHM, header)


def _keys() -> list[SigningKey]:
    """Newest first. There are always two, so that verifiers have cached a key before it signs anything."""
    while len(keys := list(SigningKey.objects.order_by("-generation"))) < 2:
        _add(keys[0].generation + 1 if keys else 1)
    return keys


def _add(generation: int) -> None:
    private, kid = ec.generate_private_key(ec.SECP256R1()), secrets.token_hex(8)
    jwk = ECAlgorithm.to_jwk(private.public_key(), as_dict=True) | {
        "kid": kid,
        "use": "sig",
        "alg": ALGORITHM,
    }
    key = SigningKey(kid=kid, generation=generation, public_jwk=jwk)
    der = private.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    key.sealed = encryption.seal(der, key.seal_context)
    # Losing the race for a generation is fine: the winner's key is as good.
    with contextlib.suppress(IntegrityError), transaction.atomic():
        key.save(force_insert=True)


def current_signer() -> Signer:
    key = _keys()[1]
    return Signer(
        key.kid, serialization.load_der_private_key(encryption.unseal(key.sealed, key.seal_context), None)
    )


def published_keys() -> list[SigningKey]:
    """The signing key first, then the next one, then those that live tokens may still have."""
    upcoming, current, *older = keys = _keys()
    oldest = timezone.now() - _PUBLISHED_AFTER_RETIRING
    # A key stopped signing when the one two generations on was made.
    return [
        current,
        upcoming,
        *(key for key, cause in zip(older, keys, strict=False) if cause.created_at > oldest),
    ]


def rotate(withdraw_old: bool = False) -> None:
    """Start signing with the next key. `withdraw_old` is for keys that may have leaked."""
    newest = _keys()[0].generation
    _add(newest + 1)
    if withdraw_old:
        _add(newest + 2)
    expire_caches()
    kept = published_keys()[: 2 if withdraw_old else None]
    SigningKey.objects.filter(generation__lt=min(key.generation for key in kept)).delete()


def verify(token: str) -> dict[str, Any] | None:
    """The claims of a live session token of ours, whatever its audience."""
    try:
        kid = jwt.get_unverified_header(token).get("kid")
        jwk = next((key.public_jwk for key in published_keys() if key.kid == kid), None)
        options: Any = {"verify_aud": False, "verify_iat": False, "require": ["exp", "jti"]}
        return jwk and jwt.decode(token, jwt.PyJWK(jwk), [ALGORITHM], options, issuer=settings.PUBLIC_URL)
    except jwt.PyJWTError:
        return None
