"""The audit trail's rows."""

import secrets
import time
import uuid
from datetime import datetime

from django.conf import settings
from django.db import models
from django.utils import timezone


def time_ordered_id() -> uuid.UUID:
    """Microseconds, then 72 random bits: rows sort by age, and new ones go at the end of the index."""
    return uuid.UUID(int=(time.time_ns() // 1000) << 72 | secrets.randbits(72))


def first_id_at(moment: datetime) -> uuid.UUID:
    return uuid.UUID(int=int(moment.timestamp() * 1_000_000) << 72)


def id_at(moment: datetime) -> uuid.UUID:
    """For a row that is saved some time after what it records."""
    return uuid.UUID(int=first_id_at(moment).int | secrets.randbits(72))


class Action(models.TextChoices):
    CONNECT = "connect", "Connected"
    RELINK = "relink", "Relinked"
    REFUSAL = "refusal", "Refused"
    REFRESH_FAILURE = "refresh_failure", "Renewal failed"
    DISCONNECT = "disconnect", "Disconnected"
    REVOCATION_FAILURE = "revocation_failure", "Could not revoke"
    APPROVAL = "approval", "Approved"
    APPROVAL_ENDED = "approval_ended", "Approval ended"
    RELEASE = "release", "Token released"
    GATEWAY_READ = "gateway_read", "Read"
    GATEWAY_WRITE = "gateway_write", "Sent a change"
    SESSION_CLOSED = "session_closed", "Session closed"
    AGENT_CHANGE = "agent_change", "Agent changed"
    USER_DEACTIVATED = "user_deactivated", "Account deactivated"
    USER_REACTIVATED = "user_reactivated", "Account reactivated"
    USER_OFFBOARDED = "user_offboarded", "Offboarded"
    USER_DELETED = "user_deleted", "Account deleted"


# The details by which a refusal is known to be a question, or a person's own no.
ASKED = "It had to ask for approval first."
DECLINED = "You declined."
DENIED_AT = "Access was not granted at"


class AuditEvent(models.Model):
    """Who did what, when and with which scopes. Rows are purged by age alone."""

    id = models.UUIDField(primary_key=True, default=time_ordered_id)
    at = models.DateTimeField(default=timezone.now)
    action = models.CharField(max_length=30, choices=Action)
    # The trail outlives the user.
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.DO_NOTHING,
        null=True,
        related_name="+",
        db_constraint=False,
        db_index=False,
    )
    username = models.CharField(max_length=150, blank=True)
    agent = models.CharField(max_length=100, blank=True)
    provider = models.CharField(max_length=50, blank=True)
    scopes = models.JSONField(default=list)
    detail = models.CharField(max_length=500, blank=True)
    facts = models.JSONField(null=True)
    # How often a refusal was given, or a read was made. Unset is once.
    times = models.IntegerField(null=True)

    class Meta:
        db_table = "audit_events"
        indexes = [
            models.Index(fields=["user", "id"], name="audit_by_user"),
            models.Index(fields=["user", "agent", "provider", "action", "id"], name="audit_last_use"),
            *(
                models.Index(fields=[name, "id"], name=f"audit_by_{name}")
                for name in ("username", "agent", "provider", "action")
            ),
        ]

    def __str__(self) -> str:
        return f"{self.action} at {self.at:%Y-%m-%d %H:%M:%S}"

    @property
    def title(self) -> str:
        if self.opens_gateway_session:
            return "Gateway session opened"
        if self.action == Action.REFUSAL and self.detail == ASKED:
            return "Asked for approval"
        if self.action == Action.REFUSAL and self.detail.startswith((DECLINED, DENIED_AT)):
            return "Declined"
        return self.get_action_display()

    @property
    def opens_gateway_session(self) -> bool:
        """That is stored like any other session, but releases no token."""
        return self.action == Action.RELEASE and "delivery" in (self.facts or {})

    @property
    def counted_detail(self) -> str:
        return f"{self.detail} ({self.times} times)".lstrip() if (self.times or 1) > 1 else self.detail


class RecentRefusal(models.Model):
    """Points from what was refused to the event that counts it, for as long as repeats are added to that."""

    key = models.CharField(primary_key=True, max_length=64)
    username = models.CharField(max_length=150, db_index=True)
    event_id = models.UUIDField()
    until = models.DateTimeField(db_index=True)

    class Meta:
        db_table = "recent_refusals"

    def __str__(self) -> str:
        return self.key
