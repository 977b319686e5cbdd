from io import StringIO

import pytest
from django.core.management import call_command
from django.db import connection

from connectors.models import Connector
from tests.support.people import text_of
from tests.support.provider import CLIENT_SECRET


def test_it_reports_each_kind_of_change(acme, configure):
    assert acme() == {"acme": "unchanged"}
    assert acme(scopes=["A", "D"]) == {"acme": "updated (+D -B -C)"}
    assert configure()["acme"].startswith("disabled")
    assert acme(scopes=["A", "D"]) == {"acme": "enabled again"}


def test_the_command_prints_the_redirect_uri(acme):
    Connector.objects.all().delete()
    call_command("sync_connectors", stdout=(output := StringIO()))
    assert "acme: added" in output.getvalue()
    assert "http://127.0.0.1:8000/api/credentials/oauth/acme/callback" in output.getvalue()


def test_the_table_has_its_fixed_name_and_no_secret(acme):
    assert "oauth_connectors" in connection.introspection.table_names()
    assert CLIENT_SECRET not in str(list(Connector.objects.values()))


def test_a_connector_that_leaves_keeps_its_connections(alice, acme, configure):
    before = alice.connect("A")
    configure()
    assert alice.listed()[0]["status"] == "disabled"
    assert "has turned Acme off" in alice.page()
    assert alice.start().status_code == 404
    assert alice.get("/api/credentials/oauth-connectors").json()["data"] == []
    acme()
    assert alice.listed()[0]["status"] == "connected"
    assert alice.connection().tokens() == before.tokens()


def test_a_disabled_connectors_connection_can_be_disconnected(alice, configure):
    alice.connect()
    configure()
    assert alice.disconnect().status_code == 200
    assert alice.listed() == []


def test_admin_shows_scopes_redirect_uri_and_count(root, alice):
    alice.connect()
    page = text_of(root.get("/admin/connectors/connector/acme/change/"))
    assert "A, B, C" in page
    assert "/api/credentials/oauth/acme/callback" in page
    assert 'field-connection_count">1<' in root.get("/admin/connectors/connector/").text


@pytest.mark.parametrize("action", ["add", "acme/change", "acme/delete"])
def test_not_even_a_superuser_can_write_in_admin(root, action):
    response = root.post(f"/admin/connectors/connector/{action}/", {"name": "x", "post": "yes"})
    assert response.status_code == 403
    assert Connector.objects.get().name == "Acme"
