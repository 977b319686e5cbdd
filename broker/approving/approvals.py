"""Recording and ending what a user lets an agent do."""

import uuid
from collections.abc import Sequence
from typing import Any

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.utils import timezone

from broker.models import Agent, Approval
from broker.policy.approved_terms import Delivery, Level, Terms, fields_after_approving, overlaps, terms_of
from connections import audit
from connections.linking.disconnect import retire
from connections.models import Action, Connection, find_connection
from connections.notices import Notice
from connections.token_care import revocations
from connections.token_care.revocations import Outcome
from connectors.errors import Conflict, NotFound
from connectors.text import spoken

_LIMITS = {
    Level.TOKEN: "",
    Level.GATEWAY: "Through the gateway only. ",
    Level.KEPT_READ_ONLY: "Read only. ",
    Level.READ_ONLY: "Read only. ",
}


def approve(
    agent: Agent,
    connection: Connection,
    scopes: Sequence[str],
    broader: Sequence[str] = (),
    unknown_grant: uuid.UUID | None = None,
    level: Level = Level.TOKEN,
    never_sees_token: bool = False,
    delivery: Delivery = Delivery.TOKEN,
) -> None:
    """Add to the approval for the account that `connection` is for."""
    key = {"user_id": connection.user_id, "agent": agent, "connector_id": connection.connector_id}
    Approval.objects.filter(**key).exclude(account_stamp=connection.account_stamp).delete()
    provider = connection.connector.definition
    new = Terms(tuple(scopes), tuple(broader), (unknown_grant,) if unknown_grant else ())

    def added_to(old: Approval) -> dict[str, Any]:
        fields = fields_after_approving(old, provider, level, new, never_sees_token)
        return fields | {"approved_at": timezone.now(), "delivery": delivery.value}

    while old := Approval.objects.filter(**key).first():
        if old.change(**added_to(old)):
            break
    else:
        try:
            with transaction.atomic():
                Approval.objects.create(**key, **added_to(Approval()), account_stamp=connection.account_stamp)
        except IntegrityError:
            raise Conflict("This approval was changed in another tab. Open the link again.") from None
    reach = "unknown reach" if unknown_grant else spoken(broader)
    detail = _LIMITS[level] + (f"Also accepted a token with {reach}." if reach else "")
    audit.record(
        Action.APPROVAL,
        connection.user,
        connection.connector_id,
        scopes,
        detail.strip(),
        agent=agent.agent_id,
    )
    if level is Level.KEPT_READ_ONLY:
        _end_grant_that_writes(agent, connection, scopes)


def _end_grant_that_writes(agent: Agent, connection: Connection, scopes: Sequence[str]) -> None:
    """The agent may have the token of its separate grant in hand, and could go on writing with it."""
    provider = connection.connector.definition
    held = find_connection(connection.user_id, connection.connector, agent.holder)
    if held and (held.reach is None or any(overlaps(provider, scope, scopes) for scope in held.reach)):
        revocations.revoke_now(retire(held))


def owned_approval(user: User, approval_id: uuid.UUID) -> Approval:
    approval = Approval.objects.filter(pk=approval_id, user=user).first()
    if approval is None:
        raise NotFound("You have no such approval. It may already be revoked.")
    return approval


def grants_held_for(approval: Approval) -> list[Connection]:
    grants = [find_connection(approval.user_id, approval.connector, each) for each in approval.agent.holders]
    return [grant for grant in grants if grant]


def withdraw(approval: Approval, reason: str) -> list[Outcome]:
    """End the approval. Says what became of each token that was made for its agent alone."""
    pending = [retire(grant) for grant in grants_held_for(approval)]
    _end(approval, approval.user, reason)
    return [revocations.revoke_now(each) for each in pending]


def revoke(user: User, approval_id: uuid.UUID) -> Notice:
    approval = owned_approval(user, approval_id)
    agent, name = approval.agent.agent_id, approval.connector.name
    outcomes = withdraw(approval, "You revoked it.")
    done = f"{agent} gets no more tokens for {name}."
    if approval.connector.definition.api_url:
        done += " Its calls through us are refused from now on."
    if Outcome.PENDING in outcomes:
        return Notice(
            "warning", f"{done} The token made for it is not revoked yet; we will keep asking {name}."
        )
    if set(outcomes) == {Outcome.REVOKED}:
        return Notice("success", f"{done} {name} has revoked the token made for it.")
    if not (approval.scopes or approval.token_withdrawn):
        return Notice("success", f"{done} This approval did not let it see your token.")
    return Notice(
        "success",
        f"{done} If it was given a token for {name}, that works until it expires or {name} revokes it.",
    )


def end_with_account(connection: Connection, reason: str, **kwargs: Any) -> None:
    ended = Approval.objects.filter(
        user_id=connection.user_id,
        connector_id=connection.connector_id,
        account_stamp=connection.account_stamp,
    )
    for approval in ended:
        _end(approval, connection.user, reason)


def _end(approval: Approval, user: User, reason: str) -> None:
    agent = approval.agent.agent_id
    if Approval.objects.filter(pk=approval.pk).delete()[0]:
        scopes = terms_of(approval, Level).scopes
        audit.record(Action.APPROVAL_ENDED, user, approval.connector_id, scopes, reason, agent=agent)
