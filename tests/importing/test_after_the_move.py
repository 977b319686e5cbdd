"""What people, runtimes and agents find."""

from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from django.contrib.auth.models import User
from django.test import Client

from broker.models import Approval
from connections.models import Identity
from connectors.errors import ConfigError
from tests.caipe.test_runtimes import exchange
from tests.caipe.test_sso import sign_in
from tests.importing.conftest import row_of, run_import
from tests.support.caipe_database import ABSENT, ISSUER
from tests.support.databases import free_port
from tests.support.people import text_of


@pytest.mark.parametrize("spelling", [None, "{}/"])
def test_a_person_finds_their_connection_and_gets_their_name_at_first_sign_in(
    theirs, issuer, agent, spelling
):
    issuer.set_claims(ann={"sub": "s-ann"})
    made = theirs.connect("s-ann")
    run_import(theirs, issuer=spelling and spelling.format(issuer.issuer))
    link = agent.ask("A", user="s-ann", user_issuer=issuer.issuer).json()["consent_url"]
    page = sign_in(issuer)
    assert (page.wsgi_request.user.username, User.objects.count()) == ("ann", 1)
    assert "Your name here" not in text_of(page)
    (listed,) = page.client.get("/api/credentials/connections").json()["data"]
    assert (listed["id"], listed["status"], listed["renewable"]) == (made["id"], "connected", True)
    assert page.client.get(urlsplit(link).path).status_code == 200
    issuer.set_claims(ann={"sub": "s-ann", "preferred_username": "annie"})
    assert sign_in(issuer).wsgi_request.user.username == "ann"


def test_neither_a_subject_nor_a_name_takes_over_a_local_account(theirs, issuer, root):
    issuer.set_claims(ann={"sub": "root", "preferred_username": "ROOT"})
    theirs.connect("root")
    run_import(theirs, issuer=None)
    user = sign_in(issuer).wsgi_request.user
    assert row_of("root").user == user != root.user and user.username.startswith("ROOT-")


def test_a_stock_runtime_gets_each_token_by_its_old_id(theirs, issuer, settings):
    settings.EXCHANGE_AUDIENCE = "caipe-credential-service"
    settings.EXCHANGE_TOKEN_AUDIENCES = ["caipe-platform", "agentgateway"]
    made = theirs.connect("s-ann", "her token", grantedScopes=ABSENT)
    run_import(theirs, issuer=None)
    token = issuer.token("ann", "runtimes", sub="s-ann", aud=["caipe-platform", "account"])
    stock = {"x-caipe-credential-audience": "caipe-credential-service"}
    for body in ({"provider_connection_id": made["id"]}, {"provider": "acme", "provider_connection_id": ""}):
        data = exchange(token, body, **stock).json()["data"]
        assert (data["access_token"], data["provider_connection_id"]) == ("her token", made["id"])
    for other in ("caipe-credential-service", "tools"):
        assert exchange(issuer.token("ann", "runtimes", sub="s-ann", aud=other), **stock).status_code == 401


def test_a_token_of_unknown_reach_is_withheld_from_an_agent(theirs, alice, agent, provider):
    Identity.objects.create(user=alice.user, issuer=ISSUER, subject="ann")
    theirs.connect("ann", provider.issue(["A", "B", "C"])["access_token"], grantedScopes=ABSENT)
    run_import(theirs)
    alice.approve(agent.ask("A", "B", "C", user="alice"))
    assert agent.ask("A", user="alice").json()["code"] == "TOKEN_TOO_BROAD"


def test_a_relink_as_another_account_ends_approvals_though_caipe_kept_no_account_id(
    theirs, alice, agent, provider
):
    Identity.objects.create(user=alice.user, issuer=ISSUER, subject="ann")
    theirs.connect("ann", provider.issue(["A"])["access_token"], requestedScopes=["A"])
    run_import(theirs)
    agent.granted(alice, "A")
    provider.account = "someone-else"
    assert alice.connect().requested_scopes == ["A"]
    assert not Approval.objects.exists()


@pytest.mark.once
@pytest.mark.parametrize("path", ["/credentials?tab=connections", "/credentials/"])
def test_caipes_link_leads_to_my_connections(alice, path):
    assert "My Connections" in text_of(alice.get(path, follow=True))
    assert "Sign in" in text_of(Client().get(path, follow=True))


@pytest.mark.once
def test_a_wrong_source_or_no_issuer_is_named_without_the_password(theirs, mongod):
    wrong = {
        "postgres://u:hunter2@127.0.0.1/caipe": "takes the address",
        "mongodb://u:hunter2@x@127.0.0.1:port/caipe": "cannot be read. Check its host",
        f"mongodb://u:hunter2@127.0.0.1:{free_port()}/c?serverSelectionTimeoutMS=100": "database cannot be read",
        mongod.url("misspelt"): '"misspelt" holds none',
        theirs.url.replace("//", "//u:hunter2@"): "Authentication failed",
    }
    for url, cause in wrong.items():
        with pytest.raises(ConfigError, match=cause) as caught:
            run_import(SimpleNamespace(url=url))
        assert "hunter2" not in str(caught.value)
    assert "set CAIPE_OIDC_ISSUER, or give --issuer" in run_import(theirs, issuer=None)
