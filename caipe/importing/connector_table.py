"""One of CAIPE's connectors as a table for our connectors file."""

import json
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import parse_qsl

from caipe.importing.documents import CaipeConnector
from connectors.addresses import origin
from connectors.config import Table, build_provider, presets
from connectors.environment import Environment
from connectors.errors import ConfigError
from connectors.provider import RESERVED_PARAMETERS
from connectors.text import plain


def table_for(key: str, theirs: CaipeConnector) -> str:
    """The secret is named, and never shown."""
    secret_name = key.upper().replace("-", "_").lstrip("0123456789") + "_CLIENT_SECRET"
    address, _, query = theirs.authorization_url.partition("?")
    client: Table = {
        "name": theirs.name or theirs.provider,
        "client_id": theirs.client_id,
        "scopes": theirs.scopes,
    }
    if not theirs.is_public_client:
        client["client_secret_env"] = secret_name
    if parameters := {name: value for name, value in parse_qsl(query) if name not in RESERVED_PARAMETERS}:
        client["authorize_params"] = parameters
    whole = {"preset": "", "authorization_url": address, "token_url": theirs.token_url}
    table = next(_presets_that_fit(key, theirs, client, secret_name), whole) | client
    lines = [f"[connectors.{key}]", *(f"{name} = {_toml(value)}" for name, value in table.items())]
    if not theirs.is_public_client:
        lines.append(f"# Set {secret_name} to the client secret that CAIPE has.")
    return "\n".join(lines)


def _presets_that_fit(key: str, theirs: CaipeConnector, client: Table, secret_name: str) -> Iterator[Table]:
    """One for the same service or, if the key is a preset's name, the same product on another server."""

    def endpoints(choice: Table) -> tuple[str, str]:
        provider = build_provider(key, choice | client, Environment({secret_name: "not read here"}))
        return provider.authorization_url.partition("?")[0], provider.token_url

    address = theirs.authorization_url.partition("?")[0]
    for name in presets():
        with suppress(ConfigError, ValueError):
            if endpoints({"preset": name})[0] == address:
                yield {"preset": name}
            elsewhere = {"preset": name, "base_url": origin(address)}
            if key.startswith(name) and endpoints(elsewhere) == (address, theirs.token_url):
                yield elsewhere


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(name)} = {_toml(item)}" for name, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(plain(str(value), 2000), ensure_ascii=False)
