"""From a token back to its sessions: introspection (RFC 7662) and revocation (RFC 7009)."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from broker.agents import hash_key
from broker.issuing import session_state, signing
from broker.issuing.session_state import Session
from broker.models import Agent, ExchangedToken
from broker.oauth.errors import NotItsToken


def remember(agent: Agent, session: dict[str, Any]) -> None:
    """A provider's token, unlike ours, does not name its session."""
    ExchangedToken.objects.create(
        session_id=session["session_id"].removeprefix("sess_"),
        digest=_digest(agent, session["access_token"]),
        expires_at=datetime.fromisoformat(session["expires_at"]),
    )


def introspect(agent: Agent, token: str) -> dict[str, Any]:
    """Any agent may ask about a signed token, as the service that was sent it. The rest are its own alone."""
    if claims := signing.verify(token):
        session = session_state.find(claims["jti"])
        if session is None or not session_state.is_active(session):
            return {"active": False}
        return _describe(session) | claims
    live = next(filter(session_state.is_active, _its_sessions(agent, token)), None)
    return _describe(live) if live else {"active": False}


def revoke(agent: Agent, token: str) -> None:
    """An unknown token is no error, and another agent's provider session looks unknown."""
    if (claims := signing.verify(token)) and (session := session_state.find(claims["jti"])):
        if not session.belongs_to(agent):
            raise NotItsToken("That token was issued to another agent, which alone may revoke it here.")
        session_state.close(session)
    for session in _its_sessions(agent, token):
        session_state.close(session)
        ExchangedToken.objects.filter(pk=session.event.id).delete()


def _its_sessions(agent: Agent, token: str) -> Iterator[Session]:
    """The agent's sessions that gave this token, newest first. A session's id stands for its token."""
    named = session_state.find(token) or session_state.find_by_gateway_token(token)
    if named and named.belongs_to(agent):
        yield named
    for session_id in sorted(_exchanged(agent, token).values_list("pk", flat=True), reverse=True):
        if session := session_state.find(f"sess_{session_id.hex}"):
            yield session


def _exchanged(agent: Agent, token: str) -> QuerySet[ExchangedToken]:
    return ExchangedToken.objects.filter(digest=_digest(agent, token), expires_at__gt=timezone.now())


def _digest(agent: Agent, token: str) -> str:
    return hash_key(f"{agent.holder} {token}")


def _describe(session: Session) -> dict[str, Any]:
    event = session.event
    described = {
        "active": True,
        "token_type": "Bearer",
        "scope": " ".join(event.scopes),
        "client_id": event.agent,
        "iss": settings.PUBLIC_URL,
        "jti": session.id,
        "iat": int(event.at.timestamp()),
        "exp": session.facts["expires"],
    }
    if event.provider:
        described["aud"] = event.provider
    if event.user_id is not None:
        described["username"] = event.username
    if "subject" in session.facts:
        described |= {"sub": session.facts["subject"][1], "act": {"sub": event.agent}}
    return described
