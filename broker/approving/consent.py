"""What follows a user's answer to a request for access."""

import uuid
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.contrib.sessions.backends.base import SessionBase

from broker.approving import approvals, second_thoughts
from broker.approving.approval_plan import narrower_relink, plan_for
from broker.approving.ceiling import losses_by_choosing
from broker.approving.consent_links import bind_to_username, note_answer
from broker.approving.questions import Question
from broker.lookups.current_access import load_standing
from broker.models import WHOLE_ACCOUNT, Agent, ConsentRequest
from broker.policy import advice
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery, Level
from broker.policy.release_rule import (
    Consent,
    Need,
    NotAllowed,
    Release,
    TooBroad,
    decide,
)
from broker.policy.requirements import Requirement, as_requirement, scopes_in
from connections import audit
from connections.linking import kept_ticks, oauth_flow
from connections.linking.disconnect import retire
from connections.models import DECLINED, OWN, Action, Connection
from connections.notices import Notice
from connections.token_care import revocations
from connectors.errors import InvalidRequest
from connectors.scopes import check_limits, tidy_scopes
from connectors.text import spoken


class _Answer(NamedTuple):
    """What a person agreed to, in a form that can wait in their session while they visit the provider."""

    scopes: list[str]
    broader: list[str]
    delivery: str = Delivery.TOKEN.value
    level: str = Level.TOKEN.value
    never_sees_token: bool = False
    link: str = ""


def decline(user: User, question: Question) -> Notice:
    agent, provider = question.standing.agent.agent_id, question.standing.connector.pk
    if isinstance(question.verdict, Release | TooBroad):
        return Notice("warning", f"You have already approved this. To stop {agent}, press Revoke below.")
    note_answer(question.link.pk, user.username, ConsentRequest.DECLINED)
    audit.record(Action.REFUSAL, user, provider, scopes_in(question.requirement), DECLINED, agent=agent)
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
    standing = _standing_for(question, read_only)
    if not isinstance(question.verdict, Consent):
        if read_only and (approved := [scope for scope in tidy_scopes(ticked) if scope in standing.approved]):
            return _keep_to_reading(standing, approved)
        return outcome(question.standing, question.requirement)
    answer = _answer_to(question, ticked, read_only)
    plan = plan_for(standing, question.requirement, answer.scopes, Level(answer.level))
    if plan.stuck:
        return outcome(standing, question.requirement)
    broad = standing.agent.allow_broader_token
    answer = answer._replace(
        broader=[scope for scope in plan.full_reach or () if broad and scope in reach_shown]
    )
    if plan.ask:
        purpose = _purpose(session, user, question, answer)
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


def accept_and_relink(
    session: SessionBase,
    user: User,
    question: Question,
    ticked: list[str],
    losses_shown: list[str],
    read_only: bool = False,
) -> str | Notice:
    """Approve the ticked scopes, and relink with no more than this agent then has. Returns as `accept` does."""
    if not question.scopes:
        return accept(session, user, question, ticked, [], "", read_only)
    standing, answer = question.standing, _answer_to(question, ticked, read_only)
    # As the page worked it out, whether or not Read only is ticked.
    choice = narrower_relink(standing, answer.scopes, question.level)
    if choice is None or standing.own is None:
        raise InvalidRequest(
            "Reconnecting would not help with this, so nothing was changed. Look at it again."
        )
    # What the person unticked is lost too, and the page has said so beside each box.
    losses = losses_by_choosing(standing.own, [*choice.scopes, *question.scopes])
    if any(f"{agent} {scope}" not in losses_shown for agent, lost in losses.items() for scope in lost):
        raise InvalidRequest("Your agents would now lose more than this page showed. Look at it again.")
    purpose = _purpose(session, user, question, answer)
    purpose[oauth_flow.AGENTS_KEEP] = []
    return oauth_flow.start(session, user, standing.connector, choice, purpose=purpose)


def _standing_for(question: Question, read_only: bool) -> Standing:
    if read_only and question.standing.delivery is Delivery.TOKEN:
        raise InvalidRequest("This agent asks for the token itself, which cannot be kept to reading.")
    return question.standing.delivered_by(Delivery.READ_ONLY) if read_only else question.standing


def _answer_to(question: Question, ticked: list[str], read_only: bool) -> _Answer:
    check_limits(ticked)
    asked = question.scopes
    ticked = asked if asked == [WHOLE_ACCOUNT] else ticked  # It has no box.
    if not ticked:
        raise InvalidRequest("Tick at least one scope to approve.")
    if unasked := [scope for scope in ticked if scope not in asked]:
        raise InvalidRequest(
            f"The agent is not asking for {spoken(unasked, 'or')}. Look at its request again."
        )
    return _Answer(
        [scope for scope in asked if scope in ticked],
        broader=[],
        delivery=_standing_for(question, read_only).delivery.value,
        level=(Level.KEPT_READ_ONLY if read_only else question.level).value,
        never_sees_token=question.never_sees_token,
        link=str(question.link.pk),
    )


def _purpose(session: SessionBase, user: User, question: Question, answer: _Answer) -> dict[str, Any]:
    """For a visit to the provider."""
    kept_ticks.forget(session, answer.link)
    ticks = {
        "scopes": answer.scopes,
        "read_only": ["on"] if answer.level == Level.KEPT_READ_ONLY.value else [],
    }
    agent, connector = question.standing.agent, question.standing.connector
    return {
        oauth_flow.AGENT: agent.holder,
        **second_thoughts.state_at_start(user, connector, agent.agent_id),
        oauth_flow.FORM: [answer.link, ticks],
        **answer._asdict(),
    }


def _keep_to_reading(standing: Standing, scopes: list[str]) -> Notice:
    """The request was granted while the page was open, as in another tab. The latest answer still holds."""
    assert standing.own is not None, "an approval counts only beside a connection"
    answer = _Answer(scopes, [], Delivery.READ_ONLY.value, Level.KEPT_READ_ONLY.value)
    return _approve(standing.agent, standing.own, answer)


def finish_after_flow(connection: Connection, purpose: dict[str, Any], **kwargs: Any) -> list[Notice]:
    """An approval that needed the provider is recorded only once the provider has agreed too."""
    if oauth_flow.AGENT not in purpose:
        return []
    agent = Agent.objects.filter(pk=purpose[oauth_flow.AGENT]).first()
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
        Delivery(answer.delivery),
    )
    bind_to_username(connection.user)
    if answer.link:
        note_answer(answer.link, connection.user.username, ConsentRequest.APPROVED)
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
        return Notice("warning", advice.not_allowed(standing, verdict))
    if isinstance(verdict, TooBroad):
        can_relink = narrower_relink(standing, [], Level.TOKEN) is not None
        return Notice("warning", advice.too_broad(standing, verdict, can_relink))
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
