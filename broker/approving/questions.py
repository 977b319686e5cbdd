"""What a person is being asked, as things stand now."""

import uuid
from dataclasses import dataclass
from functools import cached_property

from django.contrib.auth.models import User
from django.utils import timezone

from broker.approving.approval_plan import narrower_relink, plan_for
from broker.lookups.current_access import load_standing
from broker.lookups.usernames import mistaken_name, names_of
from broker.models import ConsentRequest
from broker.policy.agent_access import Standing
from broker.policy.approved_terms import Delivery, Level
from broker.policy.release_rule import (
    Consent,
    TooBroad,
    Verdict,
    as_the_user_limited_it,
    decide,
)
from broker.policy.requirements import Requirement, as_requirement, missing_scopes, scopes_in
from connections.linking.scope_choice import Choice
from connections.models import find_connection
from connections.token_care.health_check import learn_account
from connectors.errors import NotFound


@dataclass(frozen=True)
class Question:
    """A consent link as things stand now, which may differ from when the agent asked."""

    link: ConsentRequest
    standing: Standing
    requirement: Requirement
    verdict: Verdict

    @classmethod
    def of(cls, link: ConsentRequest, standing: Standing) -> "Question":
        requirement = as_requirement(link.requirement)
        standing = as_the_user_limited_it(standing.delivered_by(Delivery(link.delivery)), requirement)
        requirement = requirement or standing.any_access
        return cls(link, standing, requirement, decide(standing, requirement))

    @property
    def scopes(self) -> list[str]:
        """Those to tick: what is missing or, if the token is too broad, what the agent cannot get for that."""
        if isinstance(self.verdict, Consent):
            return self.verdict.missing
        if not (isinstance(self.verdict, TooBroad) and self.verdict.connection):
            return []
        approved = [scope for scope in scopes_in(self.requirement) if scope in self.standing.approved]
        return missing_scopes(self.standing.provider.hierarchy, set(), self.requirement, approved) or []

    @cached_property
    def relink_on_offer(self) -> Choice | None:
        """Set if the token reaches too far for this request, and a relink with less would mend that."""
        if not self.scopes:
            return None
        plan = plan_for(self.standing, self.requirement, self.scopes, self.level)
        is_too_broad = plan.full_reach or plan.unknown
        return narrower_relink(self.standing, self.scopes, self.level) if is_too_broad else None

    @property
    def can_be_answered(self) -> bool:
        return isinstance(self.verdict, Consent) or self.relink_on_offer is not None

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
    if link and link.answer == ConsentRequest.DECLINED:
        link = None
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
    return Question.of(link, load_standing(link.agent, link.connector, user.username))
