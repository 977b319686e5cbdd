"""A gateway token names its session and carries a secret, of which only a hash is stored."""

import re
import secrets
import uuid

from django.conf import settings

PATH_PREFIX = "/v1/gateway/"
# No dots, so that nothing takes one for a JWT.
PATTERN = re.compile(r"caipegw_([0-9a-f]{32})([0-9a-f]{64})")


def gateway_url(provider: str) -> str:
    return settings.PUBLIC_URL + PATH_PREFIX + provider


def new_secret() -> str:
    return secrets.token_hex(32)


def join(session_id: uuid.UUID, secret: str) -> str:
    return f"caipegw_{session_id.hex}{secret}"


def split(token: str) -> tuple[uuid.UUID, str] | None:
    parts = PATTERN.fullmatch(token)
    return (uuid.UUID(parts[1]), parts[2]) if parts else None


def hidden(text: str) -> str:
    """For a path that is logged or recorded, into which a confused agent may have put its token."""
    return PATTERN.sub("[gateway token]", text)
