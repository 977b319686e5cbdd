"""Why an agent gets no session."""

from typing import Any

from broker.models import without_stand_in
from connectors.errors import InvalidRequest, Refusal


class ScopeNotAllowed(Refusal):
    status = 403
    code = "SCOPE_NOT_ALLOWED"


class TokenTooBroad(Refusal):
    status = 403
    code = "TOKEN_TOO_BROAD"


class InsufficientScope(Refusal):
    status = 403
    code = "INSUFFICIENT_SCOPE"

    def __init__(
        self,
        message: str,
        *,
        approved: list[str],
        missing: list[str],
        consent_url: str = "",
        declined: bool = False,
    ) -> None:
        approved, missing = without_stand_in(approved), without_stand_in(missing)
        # Older MCP clients replace their scopes with the challenge's, so it keeps what is held.
        scope = " ".join([*(scope for scope in approved if scope not in missing), *missing])
        challenge = {"WWW-Authenticate": f'Bearer error="insufficient_scope", scope="{scope}"'}
        link: dict[str, Any] = {"consent_url": consent_url} if consent_url else {}
        if declined:
            message, link["declined"] = f"The user declined this when last asked. {message}", True
        super().__init__(message, headers=challenge, missing_scopes=missing, **link)


class AmbiguousScopes(InvalidRequest):
    """Several connectors know these scopes."""


class GatewayOnly(Refusal):
    status = 403
    code = "GATEWAY_ONLY"


class UserTokenRequired(Refusal):
    status = 403
    code = "USER_TOKEN_REQUIRED"


class UserTokenNotTaken(Refusal):
    """The agent has no `user_token_audience`, so there is nothing to check the token against."""

    code = "USER_TOKEN_NOT_TAKEN"


class InvalidUserToken(Refusal):
    status = 401
    code = "INVALID_USER_TOKEN"
