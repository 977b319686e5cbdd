"""The fields that describe a provider, by topic. docs/connectors.md explains each, under the same headings."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    StrictBool,
    StringConstraints,
)

from connectors.addresses import secure_url
from connectors.errors import InvalidRequest
from connectors.route_rules.route import Route, Texts
from connectors.scopes import check_names, split_scopes, tidy_scopes
from connectors.text import plain


def _scope_list(value: Any) -> list[str]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise ValueError('must be a list of scopes, such as ["read", "write"]')
    scopes = tidy_scopes(scope for item in items for scope in split_scopes(item))
    try:
        check_names(scopes)
    except InvalidRequest as refusal:
        raise ValueError(refusal.message.rstrip(".")) from None
    return scopes


def _parameter(value: Any) -> Any:
    return str(value).lower() if isinstance(value, int) else value


def _printable(value: str) -> str:
    if plain(value) != value:
        raise ValueError("must be one line of printable text")
    return value


def _headers(headers: dict[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) or not re.fullmatch(
            r"([!-~][ -~]*)?", value
        ):
            raise ValueError(f'has "{plain(name, 40)}", whose name or value cannot be sent as a header')
    return headers


def _api_root(url: str) -> str:
    if "?" in url:
        raise ValueError("must not have a query")
    return url.rstrip("/")


Scopes = Annotated[tuple[str, ...], BeforeValidator(_scope_list)]
Url = Annotated[str, AfterValidator(lambda url: secure_url(url) if url else url)]
Line = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200), AfterValidator(_printable)
]
ApiUrl = Annotated[Url, AfterValidator(_api_root)]


class ScopeInfo(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    description: str = ""
    access: Literal["read", "write", "admin", "none", ""] = ""


class _Topic(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Client(_Topic):
    key: str
    name: Line
    description: Annotated[str, StringConstraints(strip_whitespace=True), AfterValidator(_printable)] = ""
    logo: Annotated[str, StringConstraints(pattern=r"^[a-z0-9_]*$")] = ""
    client_id: Line
    client_secret: SecretStr = SecretStr("")
    client_auth: Literal["body", "basic", "basic_raw"] = "body"
    issuer: ApiUrl = ""


class Authorization(_Topic):
    authorization_url: Url
    authorize_params: dict[str, Annotated[str, BeforeValidator(_parameter)]] = {}
    scope_parameter: Annotated[str, StringConstraints(pattern=r"^[\w-]+$")] = "scope"
    scope_separator: Literal[" ", ","] = " "
    pkce: StrictBool = True


class ScopeRules(_Topic):
    scopes: Scopes = ()
    optional_scopes: Scopes = ()
    scope_info: dict[str, ScopeInfo] = {}
    implies: dict[str, Scopes] = {}
    renewal_scopes: Scopes = ()
    always_added_scopes: Scopes = ()
    depends_on: dict[str, Scopes] = {}
    unsent_scopes: Scopes = ()


class Reach(_Topic):
    scope_aliases: dict[str, Line] = {}
    scope_prefixes: Texts = ()
    scopes_ignore_case: StrictBool = False
    unstated_scopes: Literal["asked", "all", "unknown"] = "asked"
    unscoped_token_prefixes: tuple[str, ...] = ()
    narrowing: Literal["none", "separate_grant", "refresh"] = "none"


class Tokens(_Topic):
    token_url: Url
    token_format: Literal["form", "json"] = "form"
    token_path: str = ""
    assumed_lifetime_seconds: Annotated[int, Field(ge=1, le=10**9, strict=True)] | None = None
    keep_reply_fields: Texts = ()
    refresh_url: Url = ""
    refresh_sends_redirect_uri: StrictBool = False
    refresh_sends_scope: StrictBool = False
    refresh_token_idle_days: int | None = Field(default=None, ge=1, le=36500)
    dead_grant_errors: tuple[str, ...] = ()
    dead_grant_texts: Texts = ()
    dead_grant_statuses: tuple[int, ...] = ()
    wrong_client_errors: Texts = ()


class Revocation(_Topic):
    revocation_url: Url = ""
    revocation_style: Literal["form", "form_basic", "delete_json", "access_form", "access_json", "bearer"] = (
        "form"
    )
    revoke_on_relink: StrictBool = False
    revocation_ends_other_apps: StrictBool = False
    manage_url: Url = ""


class Accounts(_Topic):
    identity_url: Url = ""
    identity_method: Literal["GET", "POST"] = "GET"
    identity_body: dict[str, str] = {}
    identity_headers: Annotated[dict[str, str], AfterValidator(_headers)] = {}
    identity_id: str = "sub"
    identity_name: str = "name"
    identity_scopes: Scopes = ()
    rejected_token_texts: Texts = ()
    id_token_id_claims: tuple[str, ...] = ()
    id_token_name_claim: str = ""
    reply_id_fields: Texts = ()
    reply_name_field: str = ""
    scopes_header: str = ""
    expiry_header: str = ""
    allow_personal_tokens: StrictBool = False


class Gateway(_Topic):
    api_url: ApiUrl = ""
    api_paths: Texts = ("/",)
    other_api_urls: dict[Annotated[str, StringConstraints(pattern=r"^(/[\w.-]+)+$")], ApiUrl] = {}
    api_url_field: str = ""
    api_url_patterns: Texts = ()
    get_may_write: StrictBool = False
    odata_keys: StrictBool = False
    keeps_encoded_slashes: StrictBool = False
    routes: tuple[Route, ...] = ()
    url_fields: Texts = ("url", "*_url", "self", "next", "nextPage", "next_page", "prev", "previous")
    secret_fields: tuple[str, ...] = ()
    scope_error_texts: Texts = ("scope does not match", "insufficient_scope")
