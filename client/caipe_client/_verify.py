from dataclasses import dataclass
from http.client import HTTPException
from json import JSONDecodeError
from typing import Any

import anyio.to_thread
import jwt

from caipe_client._errors import InvalidSessionToken, MissingScopes
from caipe_client._protocol import Requirement, as_items, broker_url, unreachable


@dataclass(frozen=True)
class VerifiedSession:
    id: str
    agent_id: str
    scopes: list[str]
    # The person's subject at the sign-on server, if the agent got the token in exchange for theirs.
    subject: str | None = None


class SessionVerifier:
    """Checks session tokens against the broker's cached public keys. It cannot see that a session was closed.

    `issuer` is the broker's public URL, if you reach it by another. A token that has an audience is
    accepted only by a verifier with that `audience`, and the other way round.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        audience: str | None = None,
        issuer: str | None = None,
        allow_http: bool = False,
    ) -> None:
        url = broker_url(url, allow_http)
        self._keys = jwt.PyJWKClient(f"{url}/.well-known/jwks.json", timeout=5)
        self._audience, self._issuer = audience, (issuer or url).rstrip("/")

    def verify(self, token: str, requirement: Requirement) -> VerifiedSession:
        """Raises InvalidSessionToken, MissingScopes, or BrokerUnavailable if the keys cannot be fetched."""
        options: Any = {"require": ["exp", "sub", "jti", "scope"], "verify_iat": False}
        try:
            key = self._keys.get_signing_key_from_jwt(token)
            # A token from /oauth/token always has an audience: the broker itself, if none was asked for.
            is_standard = jwt.get_unverified_header(token).get("typ") == "at+jwt"
            audience = self._audience or (self._issuer if is_standard else None)
            claims = jwt.decode(token, key, ["ES256"], options, audience=audience, issuer=self._issuer)
        except (jwt.PyJWKClientConnectionError, OSError, HTTPException, JSONDecodeError) as error:
            raise unreachable(error) from error
        except jwt.PyJWTError as error:
            raise InvalidSessionToken(f"The session token is not valid ({type(error).__name__}).") from None
        held = claims["scope"].split()
        items = [(item,) if isinstance(item, str) else item for item in as_items(requirement)]
        if unmet := [item for item in items if set(item).isdisjoint(held)]:
            words = (f"({' or '.join(item)})" if len(item) != 1 else item[0] for item in unmet)
            missing = [scope for item in unmet for scope in item[:1]]
            raise MissingScopes(f"The session lacks {' and '.join(words)}.", missing_scopes=missing)
        if "act" in claims:
            return VerifiedSession(claims["jti"], claims["act"]["sub"], held, claims["sub"])
        return VerifiedSession(claims["jti"], claims["sub"], held)

    async def averify(self, token: str, requirement: Requirement) -> VerifiedSession:
        return await anyio.to_thread.run_sync(self.verify, token, requirement)
