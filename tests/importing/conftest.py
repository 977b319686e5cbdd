import os
from contextlib import closing
from io import StringIO

import pytest
from django.core.management import CommandError, call_command

from connections.models import Connection, Identity
from tests.support import databases
from tests.support.caipe_database import ISSUER, CaipeDatabase


@pytest.fixture(scope="package")
def mongod(django_db_setup):
    if missing := databases.why_missing("mongodb"):
        pytest.skip(missing)
    server = databases.create("mongodb")
    server.start()
    yield server
    server.destroy()


@pytest.fixture
def theirs(mongod, acme, monkeypatch):
    """CAIPE's database, with the same client for `acme` as we have."""
    for name in list(os.environ):
        if name.startswith(("CREDENTIAL_", "AWS_", "MONGODB_")):
            monkeypatch.delenv(name)
    with closing(CaipeDatabase(mongod)) as database:
        database.add_connector()
        yield database


def run_import(theirs, *arguments, issuer=ISSUER):
    """What it printed, with any closing error."""
    output, named = StringIO(), ["--issuer", issuer] if issuer else []
    try:
        call_command(
            "import_caipe", "--from", theirs.url, *named, *arguments, stdout=output, stderr=StringIO()
        )
    except CommandError as error:
        output.write(f"Error: {error}")
    return output.getvalue()


def row_of(subject, key="acme"):
    identity = Identity.objects.filter(subject=subject).first()
    return identity and Connection.objects.filter(user=identity.user, connector=key, holder="").first()
