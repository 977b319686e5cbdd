import uuid
from collections.abc import Iterable
from typing import Any

from django.conf import settings
from django.db import models
from django.urls import reverse
from django.utils import timezone

from connections.models import Sealed
from connectors.models import Connector


class Agent(models.Model):
    """A program that may ask for sessions. Write it through `broker.agents`."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    agent_id = models.CharField(max_length=100, unique=True)
    description = models.CharField(max_length=500, blank=True)
    allowed_scopes = models.JSONField(default=list)
    providers = models.JSONField(null=True, blank=True)  # Unset: any connector.
    allow_broader_token = models.BooleanField(default=False)
    gateway_only = models.BooleanField(default=False)
    # If set, it must show a person's own token with this audience. Unset, its word on whom it serves is enough.
    user_token_audience = models.CharField(max_length=512, null=True, blank=True)  # noqa: DJ001
    key_hash = models.CharField(max_length=64, unique=True, editable=False)
    created_at = models.DateTimeField(default=timezone.now, editable=False)

    revision = models.IntegerField(default=1, editable=False)
    # The revision that added each of `rights`, so that giving one back revives no session.
    allowed_since = models.JSONField(default=dict, editable=False)
    # Changes with the connectors and the signing key. Every request reads its agent's row,
    # so workers can cache those by this value and still see a change on the very next request.
    cache_stamp = models.UUIDField(default=uuid.uuid4, editable=False)

    class Meta:
        db_table = "agents"

    def __str__(self) -> str:
        return self.agent_id

    @property
    def holder(self) -> str:
        """The `holder` of the connections that are held for this agent."""
        return self.id.hex

    @property
    def gateway_holder(self) -> str:
        """Grants for approvals that hold only at the gateway are held apart, so that they are never handed out."""
        return f"{self.id.hex}:gateway"

    @property
    def reading_holder(self) -> str:
        return f"{self.id.hex}:read"

    @property
    def holders(self) -> list[str]:
        return [self.holder, self.gateway_holder, self.reading_holder]

    def may_use(self, provider: str) -> bool:
        return self.providers is None or provider in self.providers

    @property
    def naming_right(self) -> str:
        """Its way of saying whom it serves. Changing that ends the sessions that it opened for people."""
        return (
            f"people by token for {self.user_token_audience}"
            if self.user_token_audience
            else "people by name"
        )

    def rights(self, connectors: Iterable[str]) -> set[str]:
        """Its scopes, and its other rights under names that no scope can have."""
        providers = (provider_right(key) for key in connectors if self.may_use(key))
        switches = {BROADER_RIGHT: self.allow_broader_token, TOKEN_RIGHT: not self.gateway_only}
        switched_on = (right for right, is_on in switches.items() if is_on)
        return {*self.allowed_scopes, *providers, *switched_on, self.naming_right}


BROADER_RIGHT = "broader tokens"
TOKEN_RIGHT = "tokens in hand"
# What is approved in place of a scope, at a provider that has none. No agent is shown it.
WHOLE_ACCOUNT = "the account"


def without_stand_in(scopes: Iterable[str]) -> list[str]:
    return [scope for scope in scopes if scope != WHOLE_ACCOUNT]


def provider_right(key: str) -> str:
    return f"provider {key}"


def expire_caches(**kwargs: Any) -> None:
    Agent.objects.update(cache_stamp=uuid.uuid4())


class Approval(models.Model):
    """What one user lets one agent do with one account."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+", db_index=False)
    agent = models.ForeignKey(Agent, models.CASCADE, related_name="+", db_index=False)
    connector = models.ForeignKey(Connector, models.PROTECT, related_name="+", db_index=False)
    # It counts only while the user's own connection has the same stamp.
    account_stamp = models.UUIDField()
    scopes = models.JSONField(default=list)
    # For agents with allow_broader_token: the further reach that the user saw and accepted,
    broader_scopes = models.JSONField(default=list)
    # and the one grant of unknown reach that they accepted.
    unknown_grant = models.UUIDField(null=True)
    # Those three again, by level, for what holds only at the gateway. See policy/approved_terms.py.
    gateway_terms = models.JSONField(null=True)
    # It once let the agent have a token for more than it does now, and that token may still work.
    token_withdrawn = models.BooleanField(default=False)
    # When each scope was last taken away, as a Unix time, so that approving it again revives no session.
    taken_at = models.JSONField(null=True)
    approved_at = models.DateTimeField(default=timezone.now)
    # How the agent was asking when it was last approved: for the token, or for the gateway.
    delivery = models.CharField(max_length=20, default="token")
    revision = models.IntegerField(default=1)

    class Meta:
        db_table = "agent_approvals"
        constraints = [
            models.UniqueConstraint(fields=["user", "agent", "connector"], name="one_approval_each")
        ]

    def __str__(self) -> str:
        return f"approval for {self.connector_id}"

    def unchanged(self) -> models.QuerySet["Approval"]:
        """This row, unless it has been changed since it was read."""
        return Approval.objects.filter(pk=self.pk, revision=self.revision)

    def change(self, **fields: Any) -> bool:
        """An update, never a save: what another request took away meanwhile must not come back."""
        return bool(self.unchanged().update(**fields, revision=self.revision + 1))


class ConsentRequest(models.Model):
    """What a consent link stands for. It is bound to a name, since that user may not have signed in yet."""

    UNANSWERED, APPROVED, DECLINED = "", "approved", "declined"

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    agent = models.ForeignKey(Agent, models.CASCADE, related_name="+")
    connector = models.ForeignKey(Connector, models.PROTECT, related_name="+", db_index=False)
    username = models.CharField(max_length=150)
    requirement = models.JSONField()
    delivery = models.CharField(max_length=20, default="token")
    # Once the page has said that the agent never sees the token, that holds whatever becomes of the agent.
    gateway_only = models.BooleanField(default=False)
    # A digest of the question, so that asking again gives the same link.
    question_key = models.CharField(max_length=64, null=True, unique=True)  # noqa: DJ001
    expires_at = models.DateTimeField(db_index=True)
    answer = models.CharField(max_length=20, default=UNANSWERED, blank=True)
    # The person declined when this question was last put.
    follows_decline = models.BooleanField(default=False)

    class Meta:
        db_table = "consent_requests"
        indexes = [models.Index(fields=["username", "expires_at"], name="consent_by_username")]

    def __str__(self) -> str:
        return f"consent request for {self.connector_id}"

    @property
    def url(self) -> str:
        return settings.PUBLIC_URL + reverse("consent", args=[self.pk])


class ExchangedToken(models.Model):
    """Leads from a provider's token to the session that gave it, since standard OAuth calls name no session."""

    session_id = models.UUIDField(primary_key=True)
    # Of the token and its agent together: several agents may be given the same token.
    digest = models.CharField(max_length=64, db_index=True)
    expires_at = models.DateTimeField(db_index=True)

    class Meta:
        db_table = "exchanged_tokens"

    def __str__(self) -> str:
        return f"token of session {self.session_id}"


class SigningKey(Sealed):
    """An ES256 key. The newest is only published; the one before it signs."""

    kid = models.CharField(primary_key=True, max_length=32)
    generation = models.IntegerField(unique=True)
    public_jwk = models.JSONField()
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        db_table = "signing_keys"

    def __str__(self) -> str:
        return self.kid

    @property
    def seal_context(self) -> str:
        return f"signing key|{self.kid}"
