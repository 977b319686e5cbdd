"""Checking a person's access token from the sign-on server, which signs other kinds of token with the same keys."""

from collections.abc import Sequence
from typing import Any

import jwt

from broker.lookups.user_tokens import ProvenUser
from caipe.accounts import identities
from caipe.accounts.issuer import current_issuer, invalid_token, other_issuer, sso_settings

_ACCESS_TYPES = {"at+jwt", "bearer", "access", "access_token", "accesstoken"}
_UNTELLING_TYPES = {"", "jwt", "jws", "jose", "okta-internal-at+jwt"}
# Where servers name a token's kind, besides its header.
_TYPE_CLAIMS = ("typ", "token_use", "token_type", "tokenName")
_ONLY_IN_ID_TOKENS = ("at_hash", "c_hash", "s_hash")


def person_in(token: str, audience: str) -> ProvenUser:
    """For an agent that shows a person's token."""
    claims = verify_access_token(token, audience)
    user = identities.bearer_of(claims)
    return ProvenUser(claims["iss"], identities.subject_in(claims), user, int(float(claims["exp"])))


def verify_access_token(token: str, audience: str | Sequence[str]) -> dict[str, Any]:
    """Its claims, with the sign-on issuer's usual name as `iss`."""
    try:
        header = jwt.get_unverified_header(token)
        named = jwt.decode(token, options={"verify_signature": False}).get("iss")
    except jwt.PyJWTError:
        raise invalid_token("is not a valid JWT with iss, sub, aud and exp") from None
    issuer = current_issuer()
    if named in sso_settings().other_issuers:
        signer = issuer if issuer.has_key(header.get("kid")) else other_issuer(named)
        claims = signer.verify(token, audience, named) | {"iss": issuer.metadata["issuer"]}
    else:
        claims = issuer.verify(token, audience)
    if _is_of_another_kind(header, claims):
        raise invalid_token("is an ID token or another kind that grants nothing; send an access token")
    return claims


def _is_of_another_kind(header: dict[str, Any], claims: dict[str, Any]) -> bool:
    named = [header.get("typ"), *(claims.get(name) for name in _TYPE_CLAIMS)]
    kinds = {str(kind or "").lower().removeprefix("application/") for kind in named} - _UNTELLING_TYPES
    is_oktas_id_token = str(claims.get("jti")).startswith("ID.")
    if "events" in claims or is_oktas_id_token or kinds - _ACCESS_TYPES:
        return True
    if kinds:
        return False
    # Some servers copy the nonce into access tokens, which then also list their scopes.
    has_only_nonce = "nonce" in claims and "scope" not in claims and "scp" not in claims
    return has_only_nonce or any(name in claims for name in _ONLY_IN_ID_TOKENS)
