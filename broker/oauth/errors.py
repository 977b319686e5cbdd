"""Refusals in the form of RFC 6749 §5.2. Each keeps our own `code` and fields beside the standard ones."""

import re
from typing import Any

from broker.errors import (
    AmbiguousScopes,
    GatewayOnly,
    InsufficientScope,
    ScopeNotAllowed,
    TokenTooBroad,
    UserTokenNotTaken,
)
from connectors.errors import Forbidden, InvalidRequest, Refusal, Unauthorized


class InvalidClient(Unauthorized):
    def __init__(self, message: str) -> None:
        super().__init__(message, headers={"WWW-Authenticate": 'Basic realm="agents"'})


class UnsupportedGrantType(InvalidRequest):
    pass


class InvalidScope(InvalidRequest):
    pass


class InvalidTarget(InvalidRequest):
    pass


class NotItsToken(Forbidden):
    pass


_ERRORS: dict[type[Refusal], str] = {
    InvalidClient: "invalid_client",
    UnsupportedGrantType: "unsupported_grant_type",
    **dict.fromkeys((InvalidScope, InsufficientScope, ScopeNotAllowed, TokenTooBroad), "invalid_scope"),
    **dict.fromkeys((InvalidTarget, AmbiguousScopes), "invalid_target"),
    **dict.fromkeys((GatewayOnly, UserTokenNotTaken, NotItsToken), "unauthorized_client"),
}
_OUTAGES = {500: "server_error", 503: "temporarily_unavailable"}
_NOT_IN_A_DESCRIPTION = re.compile(r"[^\x20\x21\x23-\x5b\x5d-\x7e]")


class InOAuthForm(Refusal):
    def __init__(self, refusal: Refusal) -> None:
        # The challenges of our other routes are for bearer tokens, which these do not take.
        is_about_grant = refusal.status in (401, 403) and not isinstance(refusal, InvalidClient)
        super().__init__(
            refusal.message, headers={} if is_about_grant else refusal.headers, **refusal.details
        )
        self.status, self.code = 400 if is_about_grant else refusal.status, refusal.code
        self._error = _ERRORS.get(type(refusal)) or _OUTAGES.get(refusal.status, "invalid_request")

    def body(self) -> dict[str, Any]:
        text, link = self.message, self.details.get("consent_url")
        if link:
            text = text.replace("consent_url,", f"{link} and")  # Many clients show nothing else.
        description = _NOT_IN_A_DESCRIPTION.sub("?", text.replace('"', "'"))
        standard = {"error": self._error, "error_description": description}
        return standard | ({"error_uri": link} if link else {}) | {"code": self.code, **self.details}
