from collections.abc import Sequence


class BrokerError(Exception):
    """A refusal or a failure. Its text gives the cause and the fix, and never holds a token."""

    def __init__(
        self,
        message: str,
        *,
        code: str = "",
        status: int | None = None,
        missing_scopes: Sequence[str] = (),
        consent_url: str = "",
        retry_after: int | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.status = status
        self.missing_scopes = list(missing_scopes)
        self.consent_url = consent_url
        self.retry_after = retry_after


class ConsentRequired(BrokerError):
    """The user can put this right: send them to `consent_url`, then ask again."""


class ConsentDeclined(ConsentRequired):
    """The user said no. Do not send them `consent_url` again unless they ask for it."""


class ScopeNotAllowed(BrokerError):
    """Beyond what the agent or the connector is allowed."""


class TokenTooBroad(BrokerError):
    """The user's token can do more than they approved for this agent."""


class BrokerUnavailable(BrokerError):
    """The broker, its database or the provider is down. Try again, after `retry_after` seconds if it is set."""


class InvalidSessionToken(BrokerError):
    """A session token is altered, expired, or from another issuer or for another audience."""


class MissingScopes(BrokerError):
    """A session token is valid, but lacks `missing_scopes`."""
