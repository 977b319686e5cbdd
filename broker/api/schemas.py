"""The bodies of the agents' routes."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetCoreSchemaHandler, GetPydanticSchema

from broker.approving.consent_links import Progress
from broker.issuing.signing import DEFAULT_SESSION, LONGEST_SESSION
from broker.policy.approved_terms import Delivery
from connectors.errors import InvalidRequest
from connectors.scopes import MAX_SCOPES
from connectors.text import plain

MAX_TOOLS = 1000
LONGEST_USER_TOKEN = 65536


def _printable(value: str) -> str:
    if plain(value, len(value)) != value:
        raise ValueError("must be one line of printable text")
    return value


def _with_one_error(source: Any, handler: GetCoreSchemaHandler) -> Any:
    message = "must be a scope, or a list of scopes"
    return {**handler(source), "custom_error_type": "item_type", "custom_error_message": message}


_ONE_ERROR = GetPydanticSchema(_with_one_error)
Name = Annotated[str, Field(min_length=1, max_length=150), AfterValidator(_printable)]
Issuer = Annotated[
    Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_printable)] | None,
    Field(description="With this, `user` is the person's subject at this single sign-on issuer."),
]
UserToken = Annotated[
    Annotated[str, Field(min_length=1, max_length=LONGEST_USER_TOKEN)] | None,
    Field(repr=False, description="The person's own access token, from an agent with `user_token_audience`."),
]
Items = Annotated[list[Annotated[str | list[str], _ONE_ERROR]], Field(max_length=MAX_SCOPES)]
Scopes = Annotated[list[str], Field(max_length=MAX_SCOPES)]
Warnings = Annotated[list[str], Field(description="Likely mistakes; absent if there are none.")]
ProviderData = Annotated[
    dict[str, Any], Field(description="Fields kept from the provider's token reply, if any.")
]
Timestamp = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


def _examples(*bodies: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


class Body(BaseModel):
    # A misspelt field, such as one meant to limit an agent, must not pass unnoticed.
    model_config = ConfigDict(extra="forbid", strict=True)


class AgentChange(Body):
    model_config = _examples({"allowed_scopes": ["notes:read", "notes:write"]})

    allowed_scopes: Scopes = Field(default=[], description="Provider scopes and custom scopes.")
    description: str = Field(default="", max_length=500, description="Shown to people on the consent page.")
    providers: list[Name] | None = Field(
        default=None, max_length=100, description="Null allows every connector."
    )
    allow_broader_token: bool = False
    gateway_only: bool = Field(default=False, description="The agent is never given a provider's token.")
    user_token_audience: Annotated[str, Field(max_length=512)] | None = Field(
        default=None, description="If set, the agent must show each person's own token with this `aud`."
    )


class NewAgent(AgentChange):
    model_config = _examples(
        {"agent_id": "notes-helper", "description": "Sums up your notes.", "allowed_scopes": ["notes:read"]}
    )

    agent_id: str
    allowed_scopes: Scopes = Field(description="Provider scopes and custom scopes.")


class AgentOut(BaseModel):
    agent_id: str
    allowed_scopes: list[str]
    description: str
    providers: list[str] | None
    allow_broader_token: bool
    gateway_only: bool = False
    user_token_audience: str | None = None
    created_at: Timestamp
    warnings: Warnings = []


class AgentWithKey(AgentOut):
    api_key: str = Field(description="Shown this once.")


class AgentPage(BaseModel):
    agents: list[AgentOut]
    next: str | None = Field(description="Pass as `after` for the next page.")


class Deleted(BaseModel):
    status: Literal["deleted"]


class EndedToken(BaseModel):
    provider: str
    revocation: Literal["revoked", "pending", "unsupported"]
    message: str = Field(description="If it is not revoked, what to do about that.")


class Offboarded(BaseModel):
    username: str
    status: Literal["offboarded"]
    tokens: list[EndedToken]


class Delivered(Body):
    delivery: Literal["token", "gateway"] = Field(
        default="token", description="The provider's token itself, or calls through the gateway."
    )
    read_only: bool = Field(default=False, description="With the gateway: pass on only calls that read.")

    def chosen_delivery(self) -> Delivery:
        if self.read_only and self.delivery == "token":
            raise InvalidRequest(
                'A token cannot be kept to reading. With read_only, give "delivery": "gateway".'
            )
        return Delivery.READ_ONLY if self.read_only else Delivery(self.delivery)


class NewSession(Delivered):
    model_config = _examples(
        {"user": "demo", "scopes": ["notes:read"], "delivery": "gateway"},
        {"user": "alice", "scopes": ["repo", "read:org"]},
        {"scopes": ["reports:send"]},
    )

    scopes: Items = Field(
        description="Each item is a scope, or a list of which one is enough. Empty needs user and provider_name."
    )
    agent_id: Name | None = Field(default=None, description="If given, it must be the caller's own.")
    user: Name | None = Field(default=None, description="A username; for provider scopes only.")
    user_issuer: Issuer = None
    user_token: UserToken = None
    provider_name: Name | None = Field(
        default=None, description="Needed when several connectors could be meant."
    )
    ttl_seconds: int = Field(default=DEFAULT_SESSION, ge=1, le=LONGEST_SESSION)
    audience: Annotated[str, Field(min_length=1, max_length=512)] | None = Field(
        default=None, description="The `aud` of a session token."
    )
    rejected_session_id: Name | None = Field(default=None, description="A session whose token met a 401.")


class SessionBase(BaseModel):
    session_id: str
    scopes_granted: list[str]
    expires_at: Timestamp


class CustomSession(SessionBase):
    token_type: Literal["session"]
    session_token: str


class ProviderSession(SessionBase):
    token_type: Literal["Bearer"]
    access_token: str
    token_scopes: list[str] | None = Field(
        description="What the token can really do; null if that is unknown."
    )
    api_url: str = Field(default="", description="Where to send the token; absent if the connector has none.")
    provider_data: ProviderData = {}


class GatewaySession(SessionBase):
    token_type: Literal["gateway"]
    gateway_url: str = Field(description="Stands for the provider's API address: add the call's path to it.")
    gateway_token: str = Field(description="Send it to `gateway_url` as a bearer token.")
    read_only: bool = Field(description="True if it was asked for, or if the user chose it.")
    provider_data: ProviderData = {}


class SessionState(SessionBase):
    agent_id: str
    active: bool


class Closed(BaseModel):
    status: Literal["closed"]


class ConsentProgress(BaseModel):
    status: Progress = Field(
        description="`insufficient`: waiting will not help, as when they approved only a part. Ask again to learn why."
    )


class ScopeCheck(Delivered):
    model_config = _examples(
        {"user": "demo", "delivery": "gateway", "requirements": {"list_notes": ["notes:read"]}},
        {"user": "alice", "requirements": {"list_my_orgs": [["read:org", "user"]]}},
    )

    requirements: dict[str, Items] = Field(max_length=MAX_TOOLS, description="By tool name.")
    user: Name | None = None
    user_issuer: Issuer = None
    user_token: UserToken = None
    provider_name: Name | None = None


class CheckResult(BaseModel):
    status: Literal["satisfied", "missing", "unavailable", "unknown"]
    missing_scopes: list[str]


class CheckResults(BaseModel):
    results: dict[str, CheckResult]
    warnings: Warnings = []


class KeySet(BaseModel):
    keys: list[dict[str, str]]
