"""The forms that the OAuth routes take, and their replies."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from broker.api.schemas import LONGEST_USER_TOKEN, Name, ProviderData

CLIENT_CREDENTIALS = "client_credentials"
TOKEN_EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token"
JWT = "urn:ietf:params:oauth:token-type:jwt"

Target = Annotated[str, Field(max_length=512)]


class ClientForm(BaseModel):
    """Other parameters are ignored, as RFC 6749 demands."""

    client_id: str = Field(default="", description="The agent's id, unless it is sent by Basic.")
    client_secret: str = Field(default="", repr=False, description="The agent's key, likewise.")


class TokenRequest(ClientForm):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"grant_type": CLIENT_CREDENTIALS, "scope": "acme:gliding"}]}
    )

    grant_type: str = Field(description=f"`{CLIENT_CREDENTIALS}` or `{TOKEN_EXCHANGE}`.")
    scope: str = Field(default="", description="Separated by spaces.")
    audience: Target = Field(default="", description="A connector's key, or the `aud` of a signed token.")
    resource: Target = Field(default="", description="A gateway URL, or the `aud` of a signed token.")
    subject_token: str = Field(
        default="", max_length=LONGEST_USER_TOKEN, repr=False, description="The person's own access token."
    )
    subject_token_type: str = Field(default="", description=f"`{ACCESS_TOKEN}` or `{JWT}`.")
    requested_token_type: str = ""
    actor_token: str = Field(default="", repr=False, description="Not taken: the agent is the actor.")
    delivery: Literal["token", "gateway", ""] = Field(
        default="", description="By default `token`, unless the agent may only use the gateway."
    )
    read_only: bool = False
    rejected_session_id: Name | None = Field(default=None, description="A session whose token met a 401.")


class TokenForm(ClientForm):
    token: str = Field(repr=False, description="A token, or a session's id.")


class TokenReply(BaseModel):
    access_token: str
    token_type: Literal["Bearer"]
    expires_in: int
    scope: str
    session_id: str
    issued_token_type: str = Field(default="", description="For an exchange.")
    token_scopes: list[str] | None = Field(default=None, description="What a provider's token can really do.")
    api_url: str = Field(default="", description="Where to send a provider's token.")
    gateway_url: str = Field(default="", description="Where to send a gateway token.")
    read_only: bool = False
    provider_data: ProviderData = {}


class Introspection(BaseModel):
    """An inactive token gets `active` alone."""

    active: bool
    token_type: str = ""
    scope: str = ""
    client_id: str = ""
    sub: str = ""
    username: str = ""
    act: dict[str, str] = {}
    aud: str = ""
    iss: str = ""
    jti: str = Field(default="", description="The session's id.")
    iat: int = 0
    exp: int = 0


class OAuthError(BaseModel):
    error: str
    error_description: str
    code: str = Field(description="As on our other routes.")
    error_uri: str = Field(default="", description="The same as `consent_url`.")
    consent_url: str = Field(default="", description="Where the person can approve.")
    missing_scopes: list[str] = []
    declined: bool = Field(default=False, description="Present if the person declined when last asked.")


class ServerMetadata(BaseModel):
    issuer: str
    token_endpoint: str
    introspection_endpoint: str
    revocation_endpoint: str
    jwks_uri: str
    grant_types_supported: list[str]
    response_types_supported: list[str]
    token_endpoint_auth_methods_supported: list[str]
    introspection_endpoint_auth_methods_supported: list[str]
    revocation_endpoint_auth_methods_supported: list[str]


def form_body(form: type[BaseModel]) -> dict[str, Any]:
    """For the OpenAPI document. The routes read their forms themselves, to give errors in OAuth's form."""
    content = {"application/x-www-form-urlencoded": {"schema": form.model_json_schema()}}
    return {"requestBody": {"required": True, "content": content}}
