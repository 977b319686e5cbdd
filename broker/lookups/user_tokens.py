"""Whom an agent serves, when it must prove that with the person's own token from the sign-on server."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.utils.module_loading import import_string

from broker.errors import InvalidUserToken, UserTokenNotTaken, UserTokenRequired
from broker.lookups.usernames import stand_in
from broker.models import Agent
from connections import audit
from connections.models import Action
from connectors.errors import Forbidden, Refusal, Unauthorized


@dataclass(frozen=True)
class ProvenUser:
    """The person in a token that has been checked."""

    issuer: str
    subject: str
    user: User | None  # None until their first sign-in.
    expires: int

    @property
    def pk(self) -> Any:
        return self.user.pk if self.user else None

    @property
    def username(self) -> str:
        return self.user.username if self.user else stand_in(self.issuer, self.subject)


def proven_by(agent: Agent, token: str) -> ProvenUser:
    if not agent.user_token_audience:
        raise UserTokenNotTaken(
            f"{agent.agent_id} has no user_token_audience to check a person's token against. "
            "An administrator can set it."
        )
    if not settings.SSO:
        raise Forbidden("A person's token cannot be checked: single sign-on is not set up here.")
    # Sign-in is in an app above this one.
    read: Callable[[str, str], ProvenUser] = import_string(settings.USER_TOKEN_READER)
    try:
        return read(token, agent.user_token_audience)
    except (Unauthorized, Forbidden) as refusal:
        cause = refusal.message.replace("The token", "The person's token", 1)
        raise _recorded(agent, InvalidUserToken(cause)) from None


def user_field(agent: Agent) -> str:
    return "user_token" if agent.user_token_audience else "user"


def check_naming(agent: Agent, user: str | None, proof: ProvenUser | None) -> None:
    """Refuse a name that comes without the token that this agent must show."""
    if agent.user_token_audience and user is not None and proof is None:
        message = (
            f"{agent.agent_id} may not name a person. It must send their own access token as user_token."
        )
        raise _recorded(agent, UserTokenRequired(message))


def _recorded(agent: Agent, refusal: Refusal) -> Refusal:
    """Under no user, since none is proven."""
    audit.record_refusal(audit.new_event(Action.REFUSAL, None, detail=refusal.message, agent=agent.agent_id))
    return refusal
