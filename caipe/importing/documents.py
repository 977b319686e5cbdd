"""CAIPE's documents, as far as the import reads them. A null field is the same as an absent one."""

import uuid
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from connectors.text import plain

ACTIVE = ("connected", "needs_reauth")
_PASTED_PREFIX = "static:"
_LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


def _as_subject(text: str) -> str:
    if not text or plain(text, 255) != text:
        raise ValueError("is empty, too long or not printable")
    return text


Moment = Annotated[datetime, AfterValidator(lambda at: at if at.tzinfo else at.replace(tzinfo=UTC))]


class _Document(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        return {name: value for name, value in fields.items() if value is not None}


class CaipeConnector(_Document):
    id: str
    provider: str = Field(min_length=1)
    name: str = ""
    client_id: str = ""
    authorization_url: str = ""
    token_url: str = ""
    scopes: list[str] = []
    enabled: bool = True
    is_public_client: bool = Field(default=False, alias="pkce")


class Owner(_Document):
    type: str
    id: Annotated[str, AfterValidator(_as_subject)]
    email: str = ""
    name: str = ""
    display_name: str = ""


class CaipeConnection(_Document):
    id: uuid.UUID
    connector_id: str = ""
    provider: str = ""
    owner: Owner
    status: str
    access_token_ref: str = ""
    refresh_token_ref: str = ""
    expires_at: Moment | None = None
    connected_at: Moment | None = None
    updated_at: Moment | None = None
    requested_scopes: list[str] = []
    granted_scopes: list[str] = []
    profile_summary: str = ""

    @property
    def is_pasted(self) -> bool:
        return self.connector_id.startswith(_PASTED_PREFIX)

    @property
    def named_provider(self) -> str:
        """Old documents name none, and CAIPE then goes by `connectorId`."""
        return self.provider or self.connector_id.removeprefix(_PASTED_PREFIX)

    @property
    def made_at(self) -> datetime:
        return self.connected_at or self.updated_at or _LONG_AGO

    @property
    def changed_at(self) -> datetime:
        return self.updated_at or self.made_at


class Payload(_Document):
    secret_ref_id: str
    algorithm: str = "AES-256-GCM"
    ciphertext: str = Field(default="", repr=False)
    encrypted_dek: str = Field(default="", repr=False)
    key_provider: str = ""
    cmk_id: str = ""
    updated_at: Moment | None = None
