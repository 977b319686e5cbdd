"""The rule for each call, row by row."""

import pytest
import requests
from django.contrib.auth.models import User

from connections.models import AuditEvent
from tests.support.agents import Robot, Through, call
from tests.support.people import expire, text_of
from tests.support.processes import wait_for


def test_an_agent_reads_through_a_token_that_could_do_everything(session, alice, api):
    reader = session("A")
    assert reader("GET", "/notes/1").json() == {"ok": True}
    assert (api.calls, api.seen[0].token) == (["GET /api/notes/1"], alice.connection().tokens().access)


@pytest.mark.parametrize(
    "header",
    [
        "Authorization: Bearer {}",
        "Authorization: bearer {}",
        "Authorization: token {}",
        "Authorization: Token token={}",
        'Authorization: Token token="{}"',
        "PRIVATE-TOKEN: {}",
    ],
)
def test_each_way_of_sending_the_token(session, api, header):
    through = session("A")
    through.headers = dict([header.format(through.token).split(": ")])
    assert through("GET", "/notes").outcome == 200
    assert through.token not in str(api.seen[0].headers)


def test_nothing_else_is_a_gateway_token_and_a_gateway_token_is_nothing_else(session, agent, alice, api):
    through, elsewhere = session("A"), session("X", "Y", key="plain")
    agent.change(allowed_scopes=["A", "B", "C", "custom"])
    whole = agent.granted(alice, "A", "B", "C")
    forged = "caipegw_" + whole["session_id"][5:] + "0" * 64
    wrong = [agent.key, elsewhere.token, whole["access_token"], forged, through.token[:-4] + "0000", ""]
    for token in [*wrong, agent.ask("custom").json()["session_token"]]:
        assert (
            through("GET", "/notes", headers={"Authorization": f"Bearer {token}"}).outcome == "UNAUTHORIZED"
        )
    assert alice.over_http().get(f"{through.url}/notes").status_code == 401
    assert call("post", "/v1/agent-sessions", {"scopes": ["custom"]}, through.token).status_code == 401
    assert (
        call("get", f"/v1/agent-sessions/{through.session['session_id']}", key=through.token).status_code
        == 401
    )
    assert api.seen == []
    assert through.token[-64:] not in str(list(AuditEvent.objects.values()))


ENDINGS = {
    "revoked": lambda agent, alice, session: alice.revoke(agent),
    "disconnected": lambda agent, alice, session: alice.disconnect(),
    "relinked without it": lambda agent, alice, session: alice.connect("B"),
    "closed": lambda agent, alice, session: call("delete", f"/v1/agent-sessions/{session['session_id']}"),
    "scope taken and given back": lambda agent, alice, session: [
        agent.change(allowed_scopes=s) for s in ([], ["A"])
    ],
    "provider taken": lambda agent, alice, session: agent.change(providers=["plain"]),
    "agent removed": lambda agent, alice, session: call("delete", agent.path),
    "deactivated": lambda agent, alice, session: User.objects.update(is_active=False),
    "approved anew": lambda agent, alice, session: (
        alice.revoke(agent),
        agent.granted(alice, "A", delivery="gateway"),
    ),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_very_next_call_is_refused(session, agent, alice, ending):
    through = session("A")
    assert (through("GET", "/notes").outcome, agent.is_active(through.session)) == (200, True)
    ENDINGS[ending](agent, alice, through.session)
    assert (through("GET", "/notes").outcome, agent.is_active(through.session)) == ("UNAUTHORIZED", False)


def test_a_session_expires(session):
    through = session("A", ttl_seconds=1)
    assert "expired" in wait_for(lambda: through("GET", "/notes").json().get("error"), "the end")


def test_a_call_that_was_begun_before_a_revocation_cannot_be_finished_after_it(session, agent, alice, api):
    through = session("B")

    def slow_body():
        yield b"x"
        for _ in range(30):  # Long enough for the gateway to have admitted the call.
            through("GET", "/unlisted")
        alice.revoke(agent)
        yield b"y"

    assert through("POST", "/notes", slow_body(), {"Content-Length": "2"}).outcome == "UNAUTHORIZED"
    assert api.seen == []


def test_paths_that_could_be_read_as_another(session, api):
    through = session("A", "B", "C")
    tails = [
        "../keys",
        "%2e%2e/keys",
        ".%2E/keys",
        "./x",
        "/x",
        "a;b",
        "a%3Bb",
        "a\\b",
        "a%5cb",
        "a%2F..%2Fkeys",
    ]
    tails += [
        "%252e%252e/keys",
        "..",
        "%c0%ae%c0%ae/keys",
        "%u002e",
        "a%00",
        "a%0d%0a",
        "%EF%BC%8E%EF%BC%8E/keys",
    ]
    tails += [
        "x?_method=DELETE",
        "x?a=1;%5Fmethod=PUT",
        "x?Private-Token=1",
        "x?access_token[]=1",
        "x?sudo=root",
    ]
    tails += [f"x?key={through.token}", "x" * 5000]
    assert {tail: through("GET", f"/notes/{tail}").outcome for tail in tails} == dict.fromkeys(
        tails, "VALIDATION_ERROR"
    )
    assert [through(method, "/notes").outcome for method in ("TRACE", "post")] == ["VALIDATION_ERROR"] * 2
    assert api.seen == []
    assert through("GET", "/notes/main...feature/.github/a..b").outcome == 200


def test_deny_wins_however_the_path_is_written(session, api):
    through = session("A", "B", "C")
    paths = ["/keys", "/KEYS/1", "/%6beys", "/keys/", "/keys.json", "/keys%2F1", "/%256beys", "/keys%20"]
    paths += ["/notes/1/token", "/notes/1/Token.tar.gz/", "/notes/1%2Ftoken", "/notes/a%2Fb/token"]
    assert {through(method, path).outcome for path in paths for method in ("GET", "POST")} == {
        "ROUTE_NOT_ALLOWED"
    }
    assert api.seen == []


def test_a_wildcard_does_not_swallow_a_neighbour_that_needs_more(session, api):
    reader = session("A")
    paths = ["/notes/audit", "/notes/AUDIT", "/notes/%61udit", "/notes/audit/", "/notes/audit.json"]
    assert {reader(method, path).outcome for path in paths for method in ("GET", "HEAD")} == {
        "INSUFFICIENT_SCOPE"
    }
    assert api.seen == []


def test_a_read_only_session_passes_reads_alone(session, api):
    through = session("A", "B", read_only=True)
    calls = [
        "GET /notes",
        "HEAD /notes",
        "POST /notes/search",
        "POST /notes",
        "PUT /notes/search",
        "POST /notes/SEARCH",
    ]
    assert [through(*each.split()).outcome for each in calls] == [200] * 3 + ["READ_ONLY"] * 3
    assert len(api.seen) == 3


def test_a_missing_scope_says_who_can_mend_it(session, agent, alice):
    reader = session("A")
    refusal = reader("POST", "/notes")
    assert (refusal.status, refusal.outcome, refusal.json()["missing_scopes"]) == (
        403,
        "INSUFFICIENT_SCOPE",
        ["B"],
    )
    assert reader("GET", "/either").json()["missing_scopes"] == ["B"]
    assert "helper may use B" in text_of(alice.approve(refusal))
    again = reader("POST", "/notes").json()
    assert (again["missing_scopes"], "consent_url" in again) == (["B"], False)
    assert session("A", "B")("GET", "/either").outcome == 200
    agent.change(allowed_scopes=["A"])
    assert reader("POST", "/notes").outcome == "SCOPE_NOT_ALLOWED"


def test_an_unlisted_route_passes_only_with_a_token_within_the_approval(session, alice):
    reader = session("A")
    refusal = reader("GET", "/other")
    assert refusal.outcome == "ROUTE_NOT_ALLOWED"
    assert "GET /other" in refusal.json()["error"] and "[connectors.acme]" in refusal.json()["error"]
    alice.connect("A")
    assert reader("GET", "/other").outcome == 200


def test_without_rules_the_connectors_narrowing_applies(session, agent, alice, api, provider):
    alice.connect(key="plain")
    alice.approve(agent.ask("X", user="alice", delivery="gateway"))
    assert agent.ask("X", user="alice", delivery="gateway").json()["code"] == "TOKEN_TOO_BROAD"
    for key, scope in (("github", "read:org"), ("refreshing", "R")):
        assert session(scope, key=key)("GET", "/anything").outcome == 200
        assert provider.reach(api.seen[-1].token) == [scope]


def test_a_connectors_own_oauth_routes_and_what_lies_outside_its_api_are_denied(session):
    through = session("api", key="gitlab")
    paths = [
        "/oauth/token",
        "/jwt/auth",
        "/group/project.git/info/refs",
        "/api/v4/projects/a%2Fb/variables.json",
    ]
    assert {through("GET", path).outcome for path in paths} == {"ROUTE_NOT_ALLOWED"}


def test_the_session_outlives_the_providers_token(session, alice, api, provider):
    through = session("A")
    expire(alice.connection())
    assert through("GET", "/notes").outcome == 200
    assert api.seen[0].token == alice.connection().tokens().access and len(provider.refreshes) == 1
    expire(alice.connection())
    provider.answer("/token", 503)
    assert through("GET", "/notes").outcome == "PROVIDER_UNAVAILABLE"


def test_a_dead_grant_ends_the_session_and_the_next_one_asks_the_user(session, agent, alice, provider):
    through = session("A")
    expire(alice.connection())
    provider.end_all_grants()
    assert through("GET", "/notes").outcome == "UNAUTHORIZED"
    assert "consent_url" in agent.ask("A", user="alice", delivery="gateway").json()


def test_two_users_and_two_agents_each_get_their_own(session, server, bob, alice, api):
    other = Through(Robot("other", ["A"]).granted(bob, "A", delivery="gateway"), server.port)
    for through in (session("A"), other):
        requests.get(f"{through.url}/notes", headers=through.headers)
    assert [seen.token for seen in api.seen] == [
        person.connection().tokens().access for person in (alice, bob)
    ]


def test_activity_shows_what_the_agent_did(session, alice, bob, api):
    through = session("A", "B")
    for _ in range(3):
        through("GET", "/notes/%3Cb%3E?private=words")
    through("GET", "/keys")
    through("POST", "/notes?private=words")

    def counted():
        page = text_of(alice.get("/activity/"))
        return "200 (3 times)" in page and "not a call that we pass on" in page and page

    page = wait_for(counted, "the batch")
    for line in ("Gateway session opened", "GET /notes/%3Cb%3E: 200", "POST /notes: 200", "GET /keys: 403"):
        assert line in page
    assert "words" not in page and "Token released" not in page
    assert "/notes" not in text_of(bob.get("/activity/"))


def test_a_write_is_recorded_before_it_is_sent(session, api):
    api.reply = lambda handler, seen: api.closing.wait(60)
    connection = session("B").open("DELETE", "/notes/1")
    wait_for(lambda: api.seen, "the call")
    event = AuditEvent.objects.get(action="gateway_write")
    assert (event.agent, event.username, event.detail) == ("helper", "alice", "DELETE /notes/1: no answer")
    connection.close()
    wait_for(lambda: AuditEvent.objects.filter(detail__contains="hung up").exists(), "the outcome")


def test_someone_who_ticked_read_only_is_not_sent_another_link(session, alice):
    reader = session("A")
    alice.approve(reader("POST", "/notes"), read_only="on")
    assert reader("POST", "/notes").outcome == "READ_ONLY"
    assert "consent_url" not in reader("GET", "/either").json()


def test_refusals_are_counted_across_batches_and_a_departure_is_named(session, alice):
    through = session("A")

    def refused(text):
        return [event.times for event in AuditEvent.objects.filter(action="refusal", detail__contains=text)]

    links = set()
    for count in (1, 2):
        links.add(through("POST", "/notes/1", {}).json()["consent_url"])
        wait_for(lambda count=count: refused("POST /notes/1: 403") == [count], "the trail", 10)
    assert len(links) == 1
    alice.user.is_active = False
    alice.user.save()
    assert b"deactivated" not in through("GET", "/notes/1").body
    wait_for(lambda: refused("the user is deactivated"), "the trail", 10)
