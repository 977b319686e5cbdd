"""Consent links, and what follows a user's answer."""

import hashlib
import json
import uuid
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

from django.conf import settings
from django.contrib.auth.models import User
from django.contrib.sessions.backends.base import SessionBase
from django.urls import reverse
from django.utils import timezone

from broker.approving import approvals
from broker.approving.approval_plan import plan_for
from broker.lookups.current_access import load_standing
from broker.lookups.usernames import mistaken_name, names_of
from broker.models import WHOLE_ACCOUNT, Agent, ConsentRequest
from broker.policy import explanations
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery, Level
from broker.policy.release_rule import (
    Consent,
    Need,
    NotAllowed,
    Release,
    TooBroad,
    Verdict,
    as_the_user_limited_it,
    decide,
)
from broker.policy.requirements import Requirement, as_requirement, scopes_in
from connections import audit
from connections.linking import oauth_flow
from connections.linking.disconnect import retire
from connections.models import OWN, Action, Connection, find_connection
from connections.notices import Notice
from connections.token_care import revocations
from connections.token_care.health_check import learn_account
from connectors.errors import InvalidRequest, NotFound
from connectors.scopes import check_limits, tidy_scopes
from connectors.text import spoken

LINK_LIFETIME = timedelta(minutes=30)


def make_link(standing: Standing, requirement: Requirement, named_as: str = "") -> str:
    """The same question gets the same link, which then lasts from the latest asking.

    `named_as` is the agent's own name for the user, if that is no username. Equal links must not show it who is who.
    """
    agent, username, now = standing.agent, standing.user.username, timezone.now()
    question = [
        agent.holder,
        agent.gateway_only,
        standing.connector.pk,
        named_as or username,
        standing.delivery.value,
    ]
    key = hashlib.sha256(json.dumps([question, sorted(map(sorted, requirement))]).encode()).hexdigest()
    fields = {
        "agent": agent,
        "connector": standing.connector,
        "username": username,
        "requirement": [list(item) for item in requirement],
        "delivery": standing.delivery.value,
        "gateway_only": agent.gateway_only,
        "expires_at": now + LINK_LIFETIME,
    }
    link, _ = ConsentRequest.objects.get_or_create(question_key=key, defaults=fields)
    stored = ConsentRequest.objects.filter(pk=link.pk)
    if link.expires_at <= now or link.gateway_only != agent.gateway_only:
        stored.update(question_key=None)
        return make_link(standing, requirement, named_as)
    if link.expires_at < now + LINK_LIFETIME - timedelta(minutes=1) or link.username != username:
        stored.update(username=username, expires_at=now + LINK_LIFETIME)
    return settings.PUBLIC_URL + reverse("consent", args=[link.pk])


@dataclass(frozen=True)
class Question:
    """A consent link as things stand now, which may differ from when the agent asked."""

    link: ConsentRequest
    standing: Standing
    requirement: Requirement
    verdict: Verdict

    @property
    def offers_read_only(self) -> bool:
        """Whether the person may keep the agent to reading, though it asks for more."""
        if self.standing.delivery is not Delivery.GATEWAY or not isinstance(self.verdict, Consent):
            return False
        return any(map(self.standing.provider.may_write, self.verdict.missing))

    @property
    def never_sees_token(self) -> bool:
        return self.link.gateway_only and self.standing.delivery is not Delivery.TOKEN

    @property
    def level(self) -> Level:
        """What approving gives, unless Read only is ticked."""
        if self.standing.delivery is Delivery.READ_ONLY:
            return Level.READ_ONLY
        return Level.GATEWAY if self.never_sees_token else Level.TOKEN


def open_link(user: User, link_id: uuid.UUID) -> Question:
    link = ConsentRequest.objects.filter(pk=link_id, expires_at__gt=timezone.now()).first()
    if link is None or link.username not in names_of(user):
        if link and (mistake := mistaken_name(link.username, user)):
            raise NotFound(f"{mistake} Tell whoever runs {link.agent.agent_id}.")
        raise NotFound(
            f"This link has expired, was declined, or was made for someone other than {user.username}. "
            "If you want to give an agent access, have it ask you again."
        )
    if link.agent.gateway_only and not link.gateway_only:
        link.gateway_only = bool(ConsentRequest.objects.filter(pk=link.pk).update(gateway_only=True))
    if own := find_connection(user.pk, link.connector):
        learn_account(own)
    requirement = as_requirement(link.requirement)
    standing = load_standing(link.agent, link.connector, user.username, Delivery(link.delivery))
    standing = as_the_user_limited_it(standing, requirement)
    requirement = requirement or standing.any_access
    return Question(link, standing, requirement, decide(standing, requirement))


def decline(user: User, question: Question) -> Notice:
    agent, provider = question.standing.agent.agent_id, question.standing.connector.pk
    question.link.delete()
    audit.record(
        Action.REFUSAL, user, provider, scopes_in(question.requirement), "You declined.", agent=agent
    )
    return Notice("info", f"You declined. {agent} was given nothing new.")


def accept(
    session: SessionBase,
    user: User,
    question: Question,
    ticked: list[str],
    reach_shown: list[str],
    grant_shown: str,
    read_only: bool = False,
) -> str | Notice:
    """Approve the ticked scopes. Returns the provider's URL if it must be visited first, else the outcome.

    Further reach is accepted only as far as the page showed it.
    """
    standing, verdict = question.standing, question.verdict
    if read_only and standing.delivery is Delivery.TOKEN:
        raise InvalidRequest("This agent asks for the token itself, which cannot be kept to reading.")
    if not isinstance(verdict, Consent):
        if read_only and (approved := [scope for scope in tidy_scopes(ticked) if scope in standing.approved]):
            return _keep_to_reading(standing, approved)
        return outcome(standing, question.requirement)
    check_limits(ticked)
    ticked = verdict.missing if verdict.missing == [WHOLE_ACCOUNT] else ticked  # It has no box.
    if not ticked:
        raise InvalidRequest("Tick at least one scope, or press Decline.")
    if unasked := [scope for scope in ticked if scope not in verdict.missing]:
        raise InvalidRequest(
            f"The agent is not asking for {spoken(unasked, 'or')}. Look at its request again."
        )
    scopes = [scope for scope in verdict.missing if scope in ticked]
    level = Level.KEPT_READ_ONLY if read_only else question.level
    if read_only:
        standing = standing.delivered_by(Delivery.READ_ONLY)
    plan = plan_for(standing, question.requirement, scopes, level)
    if plan.stuck:
        return outcome(standing, question.requirement)
    broad = standing.agent.allow_broader_token
    answer = _Answer(
        scopes,
        broader=[scope for scope in plan.full_reach or () if broad and scope in reach_shown],
        delivery=standing.delivery.value,
        level=level.value,
        never_sees_token=question.never_sees_token,
    )
    if plan.ask:
        purpose = {"agent": standing.agent.holder, **answer._asdict()}
        return oauth_flow.start(
            session, user, standing.connector, plan.ask, holder=plan.holder, purpose=purpose
        )
    unknown = (
        plan.unknown.grant_id
        if broad and plan.unknown and str(plan.unknown.grant_id) == grant_shown
        else None
    )
    assert standing.own is not None, "with no connection, the plan is always to visit the provider"
    return _approve(standing.agent, standing.own, answer, unknown)


class _Answer(NamedTuple):
    """What a person agreed to, in a form that can wait in their session while they visit the provider."""

    scopes: list[str]
    broader: list[str]
    delivery: str = Delivery.TOKEN.value
    level: str = Level.TOKEN.value
    never_sees_token: bool = False


def _keep_to_reading(standing: Standing, scopes: list[str]) -> Notice:
    """The request was granted while the page was open, as in another tab. The latest answer still holds."""
    assert standing.own is not None, "an approval counts only beside a connection"
    answer = _Answer(scopes, [], Delivery.READ_ONLY.value, Level.KEPT_READ_ONLY.value)
    return _approve(standing.agent, standing.own, answer)


def finish_after_flow(connection: Connection, purpose: dict[str, Any], **kwargs: Any) -> list[Notice]:
    """An approval that needed the provider is recorded only once the provider has agreed too."""
    if "agent" not in purpose:
        return []
    agent = Agent.objects.filter(pk=purpose["agent"]).first()
    if agent is None:
        if connection.holder != OWN:
            revocations.revoke_now(retire(connection))
        return [Notice("warning", "That agent has been removed, so nothing was approved.")]
    answer = _Answer(**{name: value for name, value in purpose.items() if name in _Answer._fields})
    return [_approve(agent, connection, answer)]


def _approve(
    agent: Agent, connection: Connection, answer: _Answer, unknown: uuid.UUID | None = None
) -> Notice:
    approvals.approve(
        agent,
        connection,
        answer.scopes,
        answer.broader,
        unknown,
        Level(answer.level),
        answer.never_sees_token,
    )
    standing = load_standing(agent, connection.connector, connection.user.username, Delivery(answer.delivery))
    return outcome(standing, as_requirement(answer.scopes))


def outcome(standing: Standing, requirement: Requirement) -> Notice:
    """Whether the agent will get its token now, and if not, why. Nothing here sends the user round again."""
    agent, name, verdict = standing.agent.agent_id, standing.connector.name, decide(standing, requirement)
    if isinstance(verdict, Release):
        limit = ", to read only" if standing.delivery is Delivery.READ_ONLY else ""
        return Notice(
            "success",
            f"{agent} may use {spoken(verdict.scopes)} at {name}{limit}. You can go back to it now.",
        )
    if isinstance(verdict, NotAllowed):
        return Notice("warning", explanations.not_allowed(standing, verdict))
    if isinstance(verdict, TooBroad):
        return Notice("warning", explanations.too_broad(standing, verdict, requirement))
    return Notice(
        "warning", obstacle(standing, verdict) or f"{agent} has no token yet, and will ask you once more."
    )


def obstacle(standing: Standing, verdict: Consent) -> str:
    """What approving again will not get past."""
    agent, name, missing = standing.agent.agent_id, standing.connector.name, spoken(verdict.missing)
    if verdict.need is Need.SHORT_GRANT:
        return (
            f"{name} was asked for {missing} and did not grant it, so {agent} cannot use it. Asking again is "
            "unlikely to help: your account, or the app that your administrator registered, may not allow it."
        )
    if verdict.need is Need.OTHER_PERSONAL_TOKEN:
        return (
            f"Your personal {name} token has ended, or lacks {missing}. Paste another in My Connections, "
            "or relink there, and then open the agent's link again."
        )
    return ""
