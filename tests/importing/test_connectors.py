import re
import tomllib

import pytest

from connectors.config import build_provider
from connectors.environment import Environment
from connectors.models import Connector
from tests.importing.conftest import row_of, run_import

pytestmark = pytest.mark.once


def printed_tables(output):
    return tomllib.loads("\n".join(re.findall(r"^\[connectors.*?\n\n", output, re.DOTALL | re.MULTILINE)))[
        "connectors"
    ]


def add_printed(output, settings):
    """As the operator would. Returns the providers, by key."""
    tables = printed_tables(output)
    env = Environment({table.get("client_secret_env", "X"): "secret" for table in tables.values()})
    added = {key: build_provider(key, table, env) for key, table in tables.items()}
    settings.CONNECTORS = settings.CONNECTORS | added
    return added


def urls(authorization, token):
    return {"authorizationUrl": authorization, "tokenUrl": token}


WEBEX = urls("https://webexapis.com/v1/authorize", "https://webexapis.com/v1/access_token")


@pytest.mark.parametrize(
    ("name", "fields", "key", "preset"),
    [
        ("webex_secondary", WEBEX, "webex_secondary", "webex"),
        (
            "gitlab",
            urls("https://git.example/oauth/authorize", "https://git.example/oauth/token"),
            "gitlab",
            "gitlab",
        ),
        ("github", urls("https://proxy.example/a?tenant=7&scope=x", "https://proxy.example/t"), "github", ""),
        ("amplitude", {"pkce": True, "scopes": []}, "amplitude", ""),
        ('My "Tool" 😀', {"enabled": False}, "my-tool", ""),
        ("3d", {}, "3d", ""),
    ],
)
def test_the_printed_table_is_all_that_a_missing_connector_needs(theirs, settings, name, fields, key, preset):
    theirs.add_connector(name, **fields)
    theirs.connect("ann", key=name)
    output = run_import(theirs)
    assert "is missing here" in output and "caipes-client-secret" not in output and not row_of("ann", key)
    assert printed_tables(output)[key]["preset"] == preset
    added = add_printed(output, settings)[key]
    assert added.token_url == fields.get("tokenUrl", "https://acme.example/token")
    assert bool(added.client_secret.get_secret_value()) != fields.get("pkce", False)
    assert added.authorize_params == ({"tenant": "7"} if key == "github" else {})
    assert "Error" not in run_import(theirs) and row_of("ann", key)


def test_another_client_id_takes_no_tokens_until_its_table_is_added(theirs, acme, settings):
    acme(client_id="ours")
    theirs.connect("ann")
    output = run_import(theirs)
    assert "has another client id" in output and not row_of("ann")
    add_printed(output, settings)
    assert '"acme" is "acme-caipe" here' in run_import(theirs)
    assert row_of("ann", "acme-caipe")


def test_a_connector_under_another_name_is_found_by_its_client_id(theirs, configure, provider):
    configure(work=provider.table(scopes=["A"]))
    theirs.connect("ann")
    assert 'CAIPE allows B and C, which "work" does not' in run_import(theirs)
    assert row_of("ann", "work")


def test_two_connectors_with_one_client_are_not_merged(theirs):
    theirs.add_connector("acme_secondary", clientId="acme-client")
    theirs.connect("ann", "first")
    theirs.connect("ann", "second", key="acme_secondary")
    assert list(printed_tables(run_import(theirs))) == ["acme_secondary"]
    assert row_of("ann").tokens().access == "first"


def test_a_shell_that_lacks_some_connectors_turns_none_off(theirs, configure, provider, settings):
    configure(acme=provider.table(), other=provider.table(client_id="other"))
    settings.CONNECTORS = {"acme": settings.CONNECTORS["acme"]}
    theirs.connect("ann")
    run_import(theirs)
    assert Connector.objects.get(pk="other").enabled
