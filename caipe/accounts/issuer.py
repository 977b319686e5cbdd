"""The OpenID provider: its discovery document, its keys, and checking the tokens that it signs."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jwt
from django.conf import settings

from caipe.config.sso import Sso
from connectors.addresses import TrustedNetworkUrl, origin, secure_url
from connectors.calls import http
from connectors.calls.waiting import waiting
from connectors.errors import NotFound, ProviderDown, ProviderError, Refusal, Unauthorized

logger = logging.getLogger(__name__)

# Never the HMAC kinds, for which a public key would do as the secret.
ALGORITHMS = [*(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)), "EdDSA"]
FRESH_SECONDS = 300
# However many unknown key ids arrive, a worker asks the issuer no more often than this.
LEAST_SECONDS_BETWEEN_FETCHES = 10
# How long the last keys are trusted while the issuer does not answer.
STALE_SECONDS = 3600
CLOCK_SKEW_SECONDS = 30
_DISCOVERY_PATH = "/.well-known/openid-configuration"


class IssuerUnavailable(Refusal):
    status = 503
    code = "ISSUER_UNAVAILABLE"

    def __init__(self) -> None:
        message = "The single sign-on server cannot be reached. Try again shortly; the log has the cause."
        super().__init__(message, headers={"Retry-After": str(LEAST_SECONDS_BETWEEN_FETCHES)})


def invalid_token(cause: str) -> Unauthorized:
    return Unauthorized(f"The token {cause}.", headers={"WWW-Authenticate": 'Bearer error="invalid_token"'})


@dataclass(frozen=True)
class Published:
    metadata: dict[str, Any]
    keys: list[jwt.PyJWK]
    fetched: float

    def keys_for(self, kid: object) -> list[jwt.PyJWK]:
        return [key for key in self.keys if kid is None or key.key_id == kid]


class Issuer:
    def __init__(self, url: str, internal_url: str = "") -> None:
        self._url, self._internal_url = url, internal_url
        self._published: Published | None = None
        self._tried = float("-inf")
        self._fetching = threading.Lock()

    @property
    def metadata(self) -> dict[str, Any]:
        return self._current(lambda published: True).metadata

    def has_key(self, kid: object) -> bool:
        return bool(self._current(lambda known: bool(known.keys_for(kid))).keys_for(kid))

    def verify(self, token: str, audience: str | Sequence[str], other_name: str = "") -> dict[str, Any]:
        """The token's claims, once its signature, issuer, audience and expiry are checked."""
        try:
            kid = jwt.get_unverified_header(token).get("kid")
            published = self._current(lambda known: bool(known.keys_for(kid)))
            for key in published.keys_for(kid):
                # The errors here mean only that this is not the key.
                with contextlib.suppress(jwt.InvalidSignatureError, jwt.InvalidKeyError, TypeError):
                    return _decode(token, key, other_name or published.metadata["issuer"], audience)
        except jwt.ExpiredSignatureError:
            raise invalid_token("has expired; get a new one") from None
        except jwt.InvalidAudienceError:
            raise invalid_token("was issued for another audience") from None
        except jwt.InvalidIssuerError:
            raise invalid_token("comes from another issuer") from None
        except jwt.PyJWTError:
            raise invalid_token("is not a valid JWT with iss, sub, aud and exp") from None
        raise invalid_token("is not signed by a key of this app's issuer")

    def _current(self, suffices: Callable[[Published], bool]) -> Published:
        known = self._published
        usable = known is not None and suffices(known) and time.monotonic() - known.fetched < STALE_SECONDS
        # A caller that can do without the fetch does not wait for another thread's.
        fresh = known is not None and usable and time.monotonic() - known.fetched < FRESH_SECONDS
        if not fresh and self._begin_fetch(wait=not usable):
            try:
                if time.monotonic() - self._tried >= LEAST_SECONDS_BETWEEN_FETCHES:
                    self._published = self._fetch() or self._published
                    self._tried = time.monotonic()
            finally:
                self._fetching.release()
        if self._published is None or time.monotonic() - self._published.fetched >= STALE_SECONDS:
            raise IssuerUnavailable
        return self._published

    def _begin_fetch(self, wait: bool) -> bool:
        if not wait:
            return self._fetching.acquire(blocking=False)
        with waiting():
            return self._fetching.acquire(timeout=3)

    def _fetch(self) -> Published | None:
        try:
            metadata = self._discover()
            if str(metadata.get("issuer")).rstrip("/") != self._url:
                raise ProviderDown(f"it calls itself {metadata.get('issuer')}; set CAIPE_OIDC_ISSUER to that")
            for name in ("authorization_endpoint", "token_endpoint", "jwks_uri"):
                secure_url(address if isinstance(address := metadata.get(name), str) else "")
            listed = _get(metadata["jwks_uri"]).get("keys") or []
            signing = [key for key in listed if key.get("use", "sig") == "sig" and key.get("kty") != "oct"]
            return Published(metadata, jwt.PyJWKSet(signing).keys, time.monotonic())
        except (ProviderError, ValueError, TypeError, AttributeError, jwt.PyJWTError) as error:
            logger.error("Single sign-on: discovery at %s failed: %s", self._internal_url or self._url, error)
            return None

    def _discover(self) -> dict[str, Any]:
        """With an internal address, browsers are given public endpoints and this app calls internal ones."""
        if not self._internal_url:
            return _get(self._url + _DISCOVERY_PATH)
        metadata = _get(TrustedNetworkUrl(self._internal_url + _DISCOVERY_PATH))
        for name in metadata.keys() & {"authorization_endpoint", "end_session_endpoint"}:
            metadata[name] = _moved(str(metadata[name]), self._internal_url, self._url)
        for name in metadata.keys() & {"token_endpoint", "jwks_uri", "userinfo_endpoint"}:
            url = _moved(str(metadata[name]), self._url, self._internal_url)
            metadata[name] = TrustedNetworkUrl(url) if origin(url) == origin(self._internal_url) else url
        return metadata


def _moved(url: str, old: str, new: str) -> str:
    for before, after in ((old, new), (origin(old), origin(new))):
        if url.startswith(f"{before}/"):
            return after + url.removeprefix(before)
    return url


def _get(url: str) -> dict[str, Any]:
    reply = http.call("GET", url)
    if not reply.ok:
        raise ProviderDown(f"it answered HTTP {reply.status}")
    return reply.fields()


def _decode(token: str, key: jwt.PyJWK, issuer: str, audience: str | Sequence[str]) -> dict[str, Any]:
    # Clocks may differ a little for a token just issued, but an expired one gets no grace.
    options: Any = {"require": ["exp", "iss", "sub", "aud"]}
    claims = jwt.decode(
        token, key.key, ALGORITHMS, options, audience=audience, issuer=issuer, leeway=CLOCK_SKEW_SECONDS
    )
    if float(claims["exp"]) <= time.time():
        raise jwt.ExpiredSignatureError
    return claims


@cache
def _issuer_at(url: str, internal_url: str = "") -> Issuer:
    return Issuer(url, internal_url)


def sso_settings() -> Sso:
    if settings.SSO is None:
        raise NotFound("Single sign-on is not set up here. Sign in with a password.")
    return settings.SSO


def current_issuer() -> Issuer:
    return _issuer_at(sso_settings().issuer, sso_settings().internal_url)


def other_issuer(url: str) -> Issuer:
    return _issuer_at(url.rstrip("/"))
