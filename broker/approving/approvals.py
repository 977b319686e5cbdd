"""Recording and ending what a user lets an agent do."""

import uuid
from collections.abc import Sequence
from typing import Any

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.utils import timezone

from broker.models import Agent, Approval
from connections import audit
from connections.linking.disconnect import retire
from connections.models import Action, Connection, find_connection
from connections.notices import Notice
from connections.token_care import revocations
from connections.token_care.revocations import Outcome
from connectors.errors import Conflict, NotFound
from connectors.text import spoken


def approve(
    agent: Agent,
    connection: Connection,
    scopes: Sequence[str],
    broader: Sequence[str] = (),
    unknown_grant: uuid.UUID | None = None,
) -> None:
    """Add to the approval for the account that `connection` is for."""
    key = {"user_id": connection.user_id, "agent": agent, "connector_id": connection.connector_id}
    Approval.objects.filter(**key).exclude(account_stamp=connection.account_stamp).delete()
    old = Approval.objects.filter(**key).first() or Approval(**key)
    fields = {
        "scopes": list(dict.fromkeys([*old.scopes, *scopes])),
        "broader_scopes": list(dict.fromkeys([*old.broader_scopes, *broader])),
        "unknown_grant": unknown_grant or old.unknown_grant,
        "approved_at": timezone.now(),
    }
    # An update, never a save: an approval that was revoked meanwhile must not come back with its old scopes.
    if not Approval.objects.filter(pk=old.pk).update(**fields):
        fields |= {"scopes": list(scopes), "broader_scopes": list(broader), "unknown_grant": unknown_grant}
        try:
            with transaction.atomic():
                Approval.objects.create(**key, **fields, account_stamp=connection.account_stamp)
        except IntegrityError:
            raise Conflict("This approval was changed in another tab. Open the link again.") from None
    reach = "unknown reach" if unknown_grant else spoken(broader)
    detail = f"Also accepted a token with {reach}." if reach else ""
    audit.record(
        Action.APPROVAL, connection.user, connection.connector_id, scopes, detail, agent=agent.agent_id
    )


def revoke(user: User, approval_id: uuid.UUID) -> Notice:
    approval = Approval.objects.filter(pk=approval_id, user=user).first()
    if approval is None:
        raise NotFound("You have no such approval. It may already be revoked.")
    agent, name = approval.agent.agent_id, approval.connector.name
    held = find_connection(user.pk, approval.connector, approval.agent.holder)
    pending = retire(held) if held else None
    _end(approval, user, "You revoked it.")
    done = f"{agent} gets no more tokens for {name}."
    outcome = revocations.revoke_now(pending)
    if outcome is Outcome.REVOKED:
        return Notice("success", f"{done} {name} has revoked the token made for it.")
    if outcome is Outcome.PENDING:
        return Notice(
            "warning", f"{done} The token made for it is not revoked yet; we will keep asking {name}."
        )
    return Notice(
        "success", f"{done} A token that it already has works until it expires or {name} revokes it."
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
        audit.record(Action.APPROVAL_ENDED, user, approval.connector_id, approval.scopes, reason, agent=agent)
