"""Approvals that give their agent nothing: why, and what the person can do about it."""

from typing import NamedTuple

from django.utils import timezone

from broker.approving import consent
from broker.approving.approval_lines import approval_lines
from broker.approving.questions import Question
from broker.lookups.current_access import load_standing
from broker.models import Approval, ConsentRequest
from broker.policy import advice
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import Consent, Need, NotAllowed, Release, TooBroad, decide
from connections.errors import Unreadable
from connections.models import Action, AuditEvent, Status
from connections.storage.ordered_reads import first_in_order
from connectors.text import spoken


class Blockage(NamedTuple):
    is_total: bool
    reason: str
    question: Question | None  # Set if the person's answer to it could clear the way.


def last_session(approval: Approval, agent_id: str) -> AuditEvent | None:
    """From the trail, so that a release need not write a second row."""
    releases = AuditEvent.objects.filter(
        user_id=approval.user_id, agent=agent_id, provider=approval.connector_id, action=Action.RELEASE.value
    )
    return next(iter(first_in_order(releases, "-id", 1)), None)


def blockage_of(standing: Standing, last: AuditEvent | None) -> Blockage | None:
    """Each scope is tried by itself, in the way that the agent asks for it."""
    approval, provider = standing.approval, standing.provider
    if approval is None:
        return None
    deliveries = {"gateway": Delivery.GATEWAY, "read_only": Delivery.READ_ONLY}
    deliveries["token"] = Delivery.GATEWAY if _uses_gateway(standing, approval, last) else Delivery.TOKEN
    questions, anything_works = [], False
    for line in approval_lines(approval, standing.agent, provider):
        delivered = standing.delivered_by(deliveries[line.kind])
        scopes = provider.beyond((), (scope.name for scope in line.scopes))
        try:
            verdicts = {scope: decide(delivered, ((scope,),)) for scope in scopes}
        except Unreadable:
            return None  # The connection's own warning says so.
        anything_works |= any(isinstance(verdict, Release) for verdict in verdicts.values())
        for kinds in ((Consent, TooBroad), (NotAllowed,)):
            if stuck := [scope for scope, verdict in verdicts.items() if isinstance(verdict, kinds)]:
                questions.append(_question(delivered, approval, stuck, line.kind == "gateway"))
    return _explained(questions[0], not anything_works) if questions else None


def _uses_gateway(standing: Standing, approval: Approval, last: AuditEvent | None) -> bool:
    """Leave to have a token serves the gateway too, so this goes by what the agent did last."""
    if standing.agent.gateway_only:
        return True
    if last and last.at >= approval.approved_at:
        return last.opens_gateway_session
    return approval.delivery != Delivery.TOKEN.value


def _question(standing: Standing, approval: Approval, scopes: list[str], never_sees_token: bool) -> Question:
    """As if the agent had asked. Its link is never stored."""
    link = ConsentRequest(
        id=approval.pk,
        requirement=scopes,
        delivery=standing.delivery.value,
        gateway_only=never_sees_token or standing.agent.gateway_only,
        expires_at=timezone.now(),
    )
    return Question.of(link, standing)


def _explained(question: Question, is_total: bool) -> Blockage:
    standing, verdict, own = question.standing, question.verdict, question.standing.own
    name = standing.connector.name
    if isinstance(verdict, NotAllowed):
        return Blockage(is_total, advice.not_allowed(standing, verdict), None)
    if isinstance(verdict, TooBroad):
        can_relink = question.can_be_answered
        return Blockage(
            is_total, advice.too_broad(standing, verdict, can_relink), question if can_relink else None
        )
    if own and own.state == Status.NEEDS_REAUTH:
        return Blockage(is_total, f"It can do nothing until you relink {name}.", None)
    if isinstance(verdict, Consent) and (obstacle := consent.obstacle(standing, verdict)):
        return Blockage(is_total, obstacle, question if verdict.need is Need.SHORT_GRANT else None)
    if isinstance(verdict, Consent) and verdict.need is Need.FULL_REACH:
        return Blockage(is_total, f"Your {name} token can do more than you have accepted for it.", question)
    reason = f"It has no token for {spoken(question.scopes)}. Confirm that at {name}, and it will."
    return Blockage(is_total, reason, question)


def question_that_unblocks(approval: Approval) -> Question | None:
    standing = load_standing(approval.agent, approval.connector, approval.user.username)
    blockage = blockage_of(standing, last_session(approval, approval.agent.agent_id))
    return blockage.question if blockage else None
