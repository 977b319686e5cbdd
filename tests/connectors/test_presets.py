"""One contract for every preset."""

import base64
import hashlib
import json
from urllib.parse import parse_qsl

import pytest
import responses

from connections.errors import NeedsRelink, ProviderUnavailable
from connections.token_care.access import valid_token
from connectors.config import presets
from tests.connectors.preset_samples import SAMPLES
from tests.support.people import Person, expire, text_of
from tests.support.provider import CLIENT_SECRET, query_of


class Contract:
    def __init__(self, key, mock):
        self.key, self.sample, self.mock, self.person = key, SAMPLES[key], mock, Person("alice")
        reply = self.sample.reply
        mock.post(self.sample.token, body=reply if isinstance(reply, str) else json.dumps(reply))
        self.identity = mock.get(self.sample.identity[0], json=self.sample.identity[1])

    def connect(self):
        self.url = self.person.submit(self.sample.choice, self.key)["Location"]
        query = {"code": "the+code", "state": query_of(self.url)["state"]}
        self.page = text_of(
            self.person.get(f"/api/credentials/oauth/{self.key}/callback", query, follow=True)
        )
        return self.person.connection(self.key)

    def sent_to(self, url):
        return [call.request for call in self.mock.calls if call.request.url == url]

    def token_request(self):
        body = self.sent_to(self.sample.token)[-1].body
        return json.loads(body) if self.sample.sends_json else dict(parse_qsl(body))

    def reply_next(self, status, body):
        self.mock.replace(responses.POST, self.sample.token, status=status, json=body)


@pytest.fixture(params=presets())
def contract(request, configure):
    configure(**{request.param: {"client_id": "the-id", "client_secret_env": "ACME_SECRET"}})
    with responses.RequestsMock(assert_all_requests_are_fired=False) as mock:
        yield Contract(request.param, mock)


def test_it_connects_with_pkce_and_just_the_chosen_scopes(contract):
    connection, sample = contract.connect(), contract.sample
    sent, query = contract.token_request(), query_of(contract.url)
    redirect_uri = f"http://127.0.0.1:8000/api/credentials/oauth/{contract.key}/callback"
    proof = base64.urlsafe_b64encode(hashlib.sha256(sent.pop("code_verifier").encode()).digest())
    assert contract.url.startswith(sample.authorize + "?")
    assert query == sample.extra_params | {
        "response_type": "code",
        "client_id": "the-id",
        "redirect_uri": redirect_uri,
        "scope": " ".join(sample.choice),
        "state": query["state"],
        "code_challenge": proof.rstrip(b"=").decode(),
        "code_challenge_method": "S256",
    }
    assert sent == {
        "grant_type": "authorization_code",
        "code": "the+code",
        "redirect_uri": redirect_uri,
        "client_id": "the-id",
        "client_secret": CLIENT_SECRET,
    }
    assert "Authorization" not in contract.sent_to(sample.token)[0].headers
    assert (connection.requested_scopes, connection.granted_scopes) == (sample.choice, sample.granted)
    assert (connection.account_id, connection.account_name) == sample.account
    assert valid_token(connection).token.value == "first+token"
    assert "is connected" in contract.page
    assert "than you asked for" not in contract.page


def test_it_connects_when_the_account_cannot_be_read(contract):
    contract.identity.status = 500
    assert contract.connect().state == "connected"


def test_it_refreshes(contract):
    connection = expire(contract.connect())
    contract.reply_next(200, {"access_token": "second", "expires_in": 3600})
    assert valid_token(connection).token.value == "second"
    sent = contract.token_request()
    assert (sent["refresh_token"], sent["client_secret"]) == ("first+refresh", CLIENT_SECRET)
    assert "scope" not in sent
    assert ("redirect_uri" in sent) == (contract.key == "gitlab")


@pytest.mark.parametrize(
    ("reply", "error", "status"),
    [("dead_grant", NeedsRelink, "needs_reauth"), ("wrong_secret", ProviderUnavailable, "connected")],
)
def test_it_tells_a_dead_grant_from_a_wrong_secret(contract, reply, error, status):
    connection = expire(contract.connect())
    contract.reply_next(*getattr(contract.sample, reply))
    with pytest.raises(error):
        valid_token(connection)
    assert contract.person.listed()[0]["status"] == status


def test_it_revokes_by_the_providers_own_method_or_says_that_it_cannot(contract):
    contract.connect()
    method, url, status = contract.sample.revoke or ("POST", "https://nowhere.example/", 200)
    contract.mock.add(method, url, status=status)
    outcome = contract.person.disconnect(contract.key).json()["data"]["revocation"]
    basic = "Basic " + base64.b64encode(f"the-id:{CLIENT_SECRET}".encode()).decode()
    sent = [(request.headers.get("Authorization"), request.body) for request in contract.sent_to(url)]
    hints = [
        "token=first%2Brefresh&token_type_hint=refresh_token",
        "token=first%2Btoken&token_type_hint=access_token",
    ]
    expected = {
        "github": [(basic, b'{"access_token": "first+token"}')],
        "webex": [(basic, hint) for hint in hints],
        "gitlab": [(None, f"{hint}&client_id=the-id&client_secret={CLIENT_SECRET}") for hint in hints],
    }.get(contract.key, [])
    assert sent == expected
    assert outcome == ("revoked" if expected else "unsupported")
