"""What the trail says when a user is deactivated or deleted, and of requests that name one."""

from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.db.models import QuerySet

from connections import audit
from connections.models import Action, AuditEvent, Identity
from connections.storage.ordered_reads import first_in_order

DEACTIVATED = "This user is deactivated."
DELETED = "This user was deleted."
_MOST_SEARCHED = 500


class _Gone(NamedTuple):
    username: str
    pk: Any = None


def note_change_of_activity(instance: User, update_fields: Any = None, **kwargs: Any) -> None:
    if instance.pk is None or (update_fields and "is_active" not in update_fields):
        return
    if User.objects.filter(pk=instance.pk, is_active=not instance.is_active).exists():
        audit.record(Action.USER_REACTIVATED if instance.is_active else Action.USER_DEACTIVATED, instance)


def note_deletion(instance: User, **kwargs: Any) -> None:
    identities = [[row.issuer, row.subject] for row in Identity.objects.filter(user_id=instance.pk)]
    audit.record(Action.USER_DELETED, _Gone(instance.username), facts={"identities": identities})


def was_offboarded_after(user: User, event: AuditEvent) -> bool:
    """What that ended stays ended, even if the person is let back."""
    later = AuditEvent.objects.filter(user=user, agent="", provider="", id__gt=event.id)
    return later.filter(action=Action.USER_OFFBOARDED.value).exists()


def _deletions() -> QuerySet[AuditEvent]:
    return AuditEvent.objects.filter(user=None, agent="", provider="", action=Action.USER_DELETED.value)


def deleted_identities() -> list[list[str]]:
    """The issuer and subject of those who were deleted last."""
    latest = first_in_order(_deletions(), "-id", _MOST_SEARCHED)
    return [identity for event in latest for identity in (event.facts or {}).get("identities", ())]


def why_nobody(username: str) -> str:
    """Why no active user has this name; nothing if one has. For the trail, and never for an agent."""
    alike = {user.username: user for user in User.objects.filter(username__iexact=username)}
    if username in alike:
        return "" if alike[username].is_active else DEACTIVATED
    if _deletions().filter(username=username).exists():
        return DELETED
    if alike:
        return f'There is no user "{username}". Case matters, and the agent may mean "{min(alike)}".'
    return f'There is no user "{username}" yet.'
