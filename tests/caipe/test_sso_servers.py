"""Sign-on servers that differ from the plainest: Okta, Entra and Keycloak, as a real server can imitate them."""

import dataclasses
from urllib.parse import urlsplit

import pytest
import requests
from django.test import Client

from caipe.accounts.issuer import current_issuer
from connections.models import AuditEvent
from tests.caipe.test_runtimes import exchange, inject
from tests.caipe.test_sso import callback_for, sign_in
from tests.support.agents import code_of
from tests.support.issuer import Issuer
from tests.support.people import text_of
from tests.support.provider import CLIENT_SECRET, query_of

V1_ISSUER = "https://sts.example/tenant/"


@pytest.fixture
def change(issuer, settings):
    settings.EXCHANGE_AUDIENCE = "runtimes"

    def apply(**fields):
        settings.SSO = dataclasses.replace(settings.SSO, **fields)

    return apply


def connected(issuer, provider):
    """Ann's browser, once she has signed in and connected."""
    client = sign_in(issuer).client
    client.get(provider.consent(client.get("/api/credentials/oauth/acme/connect?scopes=A")["Location"]))
    return client


def test_only_an_access_token_is_exchanged(change, issuer, provider):
    connected(issuer, provider)
    claims = current_issuer().verify(issuer.token("ann", "runtimes"), "runtimes")
    others = [issuer.id_token("ann", "runtimes"), issuer.sign(claims, typ="logout+jwt")]
    marks = [{"events": {}}, {"nonce": "n"}, {"typ": "ID"}, {"typ": "Refresh"}, {"token_use": "id"}]
    for token in [*others, *(issuer.sign(claims | mark) for mark in marks)]:
        assert code_of(exchange(token)) == code_of(inject(token)) == (401, "UNAUTHORIZED")
    usual = [{}, {"typ": "Bearer", "nonce": "n"}, {"token_use": "access"}, {"scope": "a", "nonce": "n"}]
    for token in [issuer.sign(claims, typ="at+jwt"), *(issuer.sign(claims | mark) for mark in usual)]:
        assert exchange(token).status_code == 200


def test_oktas_access_token_names_the_person_by_uid(change, issuer, provider):
    issuer.set_claims(ann={"sub": "00u1"})
    connected(issuer, provider)
    change(subject_claim="uid")
    assert exchange(issuer.token("ann", "runtimes", sub="ann@corp.example", uid="00u1")).status_code == 200
    sign_in(issuer)
    assert exchange(issuer.token("ben", "runtimes", sub="00u1", uid="00u2")).status_code == 404


def test_entras_names_them_by_oid_under_another_issuer_and_earlier_identities_stay(
    change, issuer, provider, agent
):
    issuer.set_claims(ann={"sub": "pairwise", "oid": "o-1"})
    connected(issuer, provider)
    change(subject_claim="oid", other_issuers=(V1_ISSUER,))
    assert exchange(issuer.token("ann", "runtimes")).status_code == 200
    by_oid = {"user": "o-1", "user_issuer": V1_ISSUER}
    link = urlsplit(agent.ask("A", **by_oid).json()["consent_url"]).path
    page = sign_in(issuer)
    assert page.wsgi_request.user.username == "ann"
    assert exchange(issuer.token("ann", "runtimes", sub="other", iss=V1_ISSUER)).status_code == 200
    assert exchange(issuer.token("ann", "runtimes", iss="https://sts.example/other/")).status_code == 401
    page.client.post(link, {"answer": "approve", "scopes": "A"})
    assert agent.ask("A", **by_oid).status_code == 201


@pytest.mark.once
def test_another_issuer_may_have_keys_of_its_own(change, issuer, provider, tmp_path):
    issuer.set_claims(ann={"sub": "00u1"})
    connected(issuer, provider)
    with (second := Issuer(tmp_path / "second")).process:
        token = second.token("ann", "runtimes", sub="00u1")
        assert exchange(token).status_code == 401
        change(other_issuers=(second.issuer,))
        assert exchange(token).status_code == 200


def test_a_link_for_a_subject_that_nobody_has_names_the_settings_in_the_trail(issuer, agent):
    link = agent.ask("A", user="ann@corp.example", user_issuer=issuer.issuer).json()["consent_url"]
    page = text_of(sign_in(issuer).client.get(urlsplit(link).path))
    assert "administrator" in page and "CAIPE_OIDC" not in page
    assert "CAIPE_OIDC_SUBJECT_CLAIM" in AuditEvent.objects.get(action="refusal").detail


def test_a_group_may_come_as_its_path_but_a_subgroup_is_another(change, issuer):
    change(admin_group="caipe-admins")
    issuer.set_claims(ann={"groups": ["/caipe-admins"]}, ben={"groups": ["/team/caipe-admins"]})
    assert [sign_in(issuer, name).wsgi_request.user.is_superuser for name in ("ann", "ben")] == [True, False]


def test_an_overage_claim_is_reported(change, issuer, caplog):
    change(admin_group="caipe-admins")
    issuer.set_claims(ann={"_claim_names": {"groups": "src1"}})
    assert "too many groups" in text_of(sign_in(issuer))
    assert "overage claim" in caplog.text


@pytest.mark.parametrize(("method", "in_body"), [("body", True), ("basic", False)])
def test_the_client_method_can_be_chosen(change, issuer, provider, method, in_body):
    change(client_auth=method)
    assert sign_in(issuer).wsgi_request.user.is_authenticated
    path = callback_for(client := Client(), issuer)
    current_issuer().metadata["token_endpoint"] = f"{provider.url}/token"
    provider.answer("/token", 401, {"error": "invalid_client"})
    client.get(path)
    assert (provider.exchanges[0].get("client_secret") == CLIENT_SECRET) == in_body


@pytest.mark.parametrize("path", ["/accounts/logout/", "/admin/logout/"])
def test_a_setting_ends_the_session_at_the_issuer_too(change, issuer, root, path):
    change(admin_group="admins")
    issuer.set_claims(ann={"groups": ["admins"]})
    assert sign_in(issuer).client.post(path)["Location"] == "/accounts/login/"
    change(end_session=True)
    assert root.post(path)["Location"] == "/accounts/login/"
    with requests.Session() as browser:
        start = (client := Client()).get("/accounts/oidc/")["Location"]
        client.get(issuer.authorize(start, "ann", browser).removeprefix("http://127.0.0.1:8000"))
        back = browser.get(leaving := client.post(path)["Location"], allow_redirects=False)
        assert back.headers["Location"] == query_of(leaving)["post_logout_redirect_uri"]
        assert "/login/" in browser.get(start, allow_redirects=False).headers["Location"]
    assert client.get("/").status_code == 302
