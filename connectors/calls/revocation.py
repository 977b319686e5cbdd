"""Revoking tokens, each provider's own way."""

from collections.abc import Sequence

from connectors.calls import http, oauth
from connectors.calls.replies import Reply
from connectors.errors import GrantRefused, ProviderDown
from connectors.provider import Provider


def revoke(
    provider: Provider,
    *,
    access_token: str,
    narrower_tokens: Sequence[str],
    refresh_token: str | None,
    expired: bool,
    redirect_uri: str,
) -> None:
    """Return once the provider has revoked the tokens or no longer knows them; else raise ProviderError."""
    if provider.revocation_style == "delete_json":
        if expired and refresh_token:
            # This style takes only a live access token. Refreshing also spends the old refresh token.
            try:
                fresh = oauth.refresh(provider, refresh_token=refresh_token, redirect_uri=redirect_uri)
            except GrantRefused:
                return
            access_token = fresh.access_token
        for live in (access_token, *narrower_tokens):
            body = {"access_token": live}
            reply = http.call("DELETE", provider.revocation_url, json=body, auth=oauth.basic_auth(provider))
            if reply.status != 404:
                _check(reply)
        return
    # All are sent: revoking an expired access token leaves its refresh token alive at some servers,
    # and RFC 7009 does not oblige a server to end access tokens with their refresh token.
    credentials = {} if provider.revocation_style == "form_basic" else oauth.client_fields(provider)
    auth = http.no_auth if credentials else oauth.basic_auth(provider)
    replies = [
        http.call(
            "POST",
            provider.revocation_url,
            data={"token": token, "token_type_hint": hint, **credentials},
            auth=auth,
        )
        for hint, token in (
            ("refresh_token", refresh_token),
            *(("access_token", t) for t in (access_token, *narrower_tokens)),
        )
        if token
    ]
    taken = [reply for reply in replies if reply.fields().get("error") != "unsupported_token_type"]
    for reply in taken or replies:
        if reply.fields().get("error") != "invalid_token":
            _check(reply)


def _check(reply: Reply) -> None:
    if not reply.ok or reply.fields().get("error"):
        raise ProviderDown(f"it did not revoke (HTTP {reply.status})", retry_after=reply.retry_after())
