import json
from io import StringIO

import pytest
from django.core.management import CommandError, call_command
from django.db import connection as database

from connections.models import Connection


def list_user_scopes(*arguments):
    call_command("list_user_scopes", *arguments, stdout=(output := StringIO()))
    return output.getvalue()


def test_connectors_show_five_fields_and_nothing_else(alice):
    assert alice.get("/api/credentials/oauth-connectors").json() == {
        "success": True,
        "data": [
            {"id": "acme", "name": "Acme", "provider": "acme", "enabled": True, "scopes": ["A", "B", "C"]}
        ],
    }


def test_a_person_sees_only_their_own_connections(alice, bob):
    alice.connect("A")
    (listed,) = alice.listed()
    times = {name: listed.pop(name) for name in ("expiresAt", "connectedAt", "updatedAt")}
    assert all(value.endswith("Z") for value in times.values())
    assert listed == {
        "id": str(alice.connection().pk),
        "connectorId": "acme",
        "provider": "acme",
        "status": "connected",
        "renewable": True,
        "requestedScopes": ["A"],
        "grantedScopes": ["A"],
    }
    assert bob.listed() == []
    assert "Not connected" in bob.page()


def test_the_stored_fields_have_their_fixed_names(alice):
    alice.connect("A")
    if database.vendor == "mongodb":
        stored = database.get_collection("provider_connections").find_one().keys()
    else:
        with database.cursor() as cursor:
            cursor.execute("SELECT * FROM provider_connections")
            stored = {column[0] for column in cursor.description}
    assert {"requestedScopes", "grantedScopes"} <= stored


def test_tokens_are_stored_encrypted(alice, provider):
    alice.connect()
    stored = str(list(Connection.objects.values()))
    assert len(provider.secrets) > 3
    assert not [secret for secret in provider.secrets if secret in stored]


def test_with_no_connector_the_page_tells_staff_how_to_add_one(alice, configure):
    configure()
    assert "An administrator has to add a provider" in alice.page()
    alice.user.is_staff = True
    alice.user.save()
    assert "GITHUB_CLIENT_ID=" in alice.page()


def test_the_picker_describes_marks_and_explains_scopes(alice, acme):
    acme(preset="gitlab", scopes=["api", "read_user", "sudo", "offline"], renewal_scopes=["offline"])
    page = alice.page()
    assert (
        "Read your profile read_user Read Still included while api is ticked. Without this we cannot" in page
    )
    assert "api Write" in page
    assert "sudo Admin" in page
    assert "offline Without this the connection cannot renew itself" in page
    assert "<details>" in alice.get("/").text


def test_an_accounts_name_stays_text(alice, provider):
    provider.account = "$user<script>\x1b\0"
    assert alice.connect().account_name == "$user<script>\ufffd\ufffd"
    assert "$user&lt;script&gt;" in alice.get("/").text


def test_list_user_scopes(alice, provider):
    assert list_user_scopes("alice") == "alice has no connections.\n"
    provider.grant_scopes = lambda asked: ["A", "\x1b[2J"]
    alice.connect()
    scopes = ["A", "\ufffd[2J"]
    assert json.loads(list_user_scopes("alice", "--json")) == [
        {"provider": "acme", "status": "connected", "requested": None, "granted": scopes, "effective": scopes}
    ]
    assert list_user_scopes("alice").splitlines()[:3] == [
        "acme: connected",
        "  requested: (connector default)",
        "  granted:   A \ufffd[2J",
    ]


@pytest.mark.parametrize("name", ["nobody", "$username"])
def test_list_user_scopes_names_an_unknown_user(alice, name):
    with pytest.raises(CommandError, match="There is no user"):
        list_user_scopes(name)
