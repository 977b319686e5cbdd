"""Consent links: making one for an agent, and telling it what has become of one."""

import hashlib
import json
import uuid
from datetime import timedelta
from typing import Literal

from django.contrib.auth.models import User
from django.utils import timezone

from broker.lookups.current_access import load_standing
from broker.lookups.usernames import names_of
from broker.models import Agent, ConsentRequest
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import Consent, Release, as_the_user_limited_it, decide
from broker.policy.requirements import Requirement, as_requirement
from connectors.errors import NotFound

LINK_LIFETIME = timedelta(minutes=30)
Progress = Literal["pending", "approved", "insufficient", "declined", "expired"]


def make_link(standing: Standing, requirement: Requirement, named_as: str = "") -> str:
    return link_for(standing, requirement, named_as).url


def link_for(standing: Standing, requirement: Requirement, named_as: str = "") -> ConsentRequest:
    """The same question gets the same link until it is answered. The link lasts from the latest asking.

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
    while True:
        link, _ = ConsentRequest.objects.get_or_create(question_key=key, defaults=fields)
        stored, is_live = ConsentRequest.objects.filter(pk=link.pk), link.expires_at > now
        if is_live and not link.answer and link.gateway_only == agent.gateway_only:
            break
        stored.update(question_key=None)
        fields["follows_decline"] = is_live and link.answer == ConsentRequest.DECLINED
    if link.expires_at < now + LINK_LIFETIME - timedelta(minutes=1) or link.username != username:
        stored.update(username=username, expires_at=now + LINK_LIFETIME)
    if fields.get("follows_decline") and not link.follows_decline:
        link.follows_decline = bool(stored.update(follows_decline=True))  # Another request made it first.
    return link


def note_answer(link_id: uuid.UUID | str, username: str, answer: str) -> None:
    """The agent has a link's lifetime from now in which to hear of it."""
    link = ConsentRequest.objects.filter(pk=link_id)
    link.update(answer=answer, username=username, expires_at=timezone.now() + LINK_LIFETIME)


def bind_to_username(user: User) -> None:
    """Links that were made before the person first signed in. One approval may settle several."""
    if stand_ins := [name for name in names_of(user) if name != user.username]:
        ConsentRequest.objects.filter(username__in=stand_ins).update(username=user.username)


def progress_of(agent: Agent, link_id: str) -> Progress:
    try:
        link = ConsentRequest.objects.get(pk=uuid.UUID(link_id), agent=agent)
    except (ValueError, ConsentRequest.DoesNotExist):
        raise NotFound("There is no such consent request. It has expired, or is another agent's.") from None
    if link.expires_at <= timezone.now():
        return "expired"
    if link.answer == ConsentRequest.DECLINED:
        return "declined"
    requirement = as_requirement(link.requirement)
    standing = load_standing(agent, link.connector, link.username, Delivery(link.delivery))
    verdict = decide(as_the_user_limited_it(standing, requirement), requirement)
    if isinstance(verdict, Release):
        return "approved"
    return "pending" if isinstance(verdict, Consent) and not link.answer else "insufficient"
