"""From CAIPE's document and its tokens to our row."""

from datetime import datetime, timedelta
from typing import Any

from caipe.importing.connector_match import Match
from caipe.importing.documents import CaipeConnection
from connections.models import Connection, Status
from connections.storage.token_set import TokenSet, renewal_fields
from connectors.calls.replies import TokenReply
from connectors.errors import InvalidRequest
from connectors.scopes import check_names, split_scopes, tidy_scopes
from connectors.text import plain


def to_connection(theirs: CaipeConnection, match: Match, tokens: TokenSet, issued_at: datetime) -> Connection:
    """Not yet with its user, and so not yet sealed."""
    provider, expires_at = match.ours.definition, theirs.expires_at
    if expires_at is None and tokens.refresh and provider.assumed_lifetime_seconds:
        # CAIPE renews at every use, so it never needed to know.
        expires_at = issued_at + timedelta(seconds=provider.assumed_lifetime_seconds)
    columns = renewal_fields(provider, TokenReply(tokens.access), tokens, issued_at)
    columns |= _scopes_of_pasted_token(theirs, match) if theirs.is_pasted else _scopes(theirs, match)
    columns["updated_at"] = max(issued_at, theirs.changed_at)
    if theirs.status != Status.CONNECTED:
        columns |= {"status": Status.NEEDS_REAUTH.value, "renew_at": None}
    return Connection(
        id=theirs.id,
        grant_id=theirs.id,
        connector=match.ours,
        personal=theirs.is_pasted,
        account_name="" if theirs.is_pasted else plain(theirs.profile_summary),
        connected_at=theirs.made_at,
        issued_at=issued_at,
        expires_at=expires_at,
        **columns,
    )


def _scopes(theirs: CaipeConnection, match: Match) -> dict[str, Any]:
    provider = match.ours.definition
    requested, granted = (
        _names(theirs.requested_scopes),
        provider.as_spelt_here(_names(theirs.granted_scopes)),
    )
    offered = _names(match.theirs.scopes) if match.theirs else []
    # With neither list, the token has what CAIPE's connector had on the day, and that is recorded nowhere.
    is_known = bool(granted) or (bool(requested) and not theirs.granted_scopes)
    asked = [scope for scope in requested or granted or offered if scope not in provider.unsent_scopes]
    return {
        "requested_scopes": requested or None,
        "granted_scopes": granted or None,
        "asked_scopes": asked or None,
        "offered_scopes": offered or None,
        "reach_unknown": not is_known,
    }


def _scopes_of_pasted_token(theirs: CaipeConnection, match: Match) -> dict[str, Any]:
    """Its list is whatever the person typed. That proves nothing of the token, but serves as their choice."""
    chosen = [scope for scope in _names(theirs.requested_scopes) if scope in match.ours.scopes]
    return {"requested_scopes": chosen or None, "reach_unknown": True}


def _names(listed: list[str]) -> list[str]:
    """None of them if one is no scope's name, since the rest would understate the token."""
    scopes = tidy_scopes(split_scopes(" ".join(listed)))
    try:
        check_names(scopes)
    except InvalidRequest:
        return []
    return scopes
