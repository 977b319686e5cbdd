"""An approval that waits at the provider must not undo what was taken back or declined meanwhile."""

from typing import Any

from django.contrib.auth.models import User

from broker.models import ConsentRequest
from connections.models import Action, AuditEvent
from connections.storage.ordered_reads import first_in_order
from connectors.errors import InvalidRequest
from connectors.models import Connector

_AT_START = "last_ending"


def state_at_start(user: User, connector: Connector, agent_id: str) -> dict[str, Any]:
    """For the flow's purpose."""
    return {_AT_START: [agent_id, _last_ending(user, connector, agent_id)]}


def refuse_if_changed(user: User, connector: Connector, purpose: dict[str, Any], **kwargs: Any) -> None:
    if _AT_START not in purpose:
        return
    agent_id, ending_at_start = purpose[_AT_START]
    if _last_ending(user, connector, agent_id) not in ("", ending_at_start):
        change = f"Access was taken from {agent_id}"
    elif ConsentRequest.objects.filter(pk=purpose["link"], answer=ConsentRequest.DECLINED).exists():
        change = f"The request from {agent_id} was declined"
    else:
        return
    raise InvalidRequest(f"{change} after you began this, so nothing was changed. Start again to approve it.")


def _last_ending(user: User, connector: Connector, agent_id: str) -> str:
    """The trail has each time that all or part of the approval ended, even once its row is gone."""
    endings = AuditEvent.objects.filter(
        user=user, agent=agent_id, provider=connector.pk, action=Action.APPROVAL_ENDED.value
    )
    return next((event.id.hex for event in first_in_order(endings, "-id", 1)), "")
