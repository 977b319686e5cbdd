"""Fifteen things that other proxies have got wrong, numbered, and their kin."""

import gzip
import hashlib
import json
import random
import threading
from http.client import IncompleteRead

import pytest
import requests

from broker.gateway.reply_filters import TokenMask
from tests.support.processes import wait_for

JSON, FORM = {"Content-Type": "application/json"}, {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture
def through(session):
    return session("A", "B")


def test_1_an_encoded_slash_stays_one_segment(session, api):
    assert (
        session("api", key="gitlab")("GET", "/api/v4/projects/a%2Fb/repository/files/c%2fd%2Etxt").outcome
        == 200
    )
    assert api.calls == ["GET /api/v4/projects/a%2Fb/repository/files/c%2fd%2Etxt"]


def test_2_dots_are_refused(through, api):
    assert [through("GET", f"/notes/{dots}/project").status for dots in ("..", "%2e%2e")] == [400, 400]
    assert api.seen == []


def test_3_the_query_passes_byte_for_byte(through, api):
    through("GET", target := "/notes/?id[]=1&id[]=2&q=a+b%2C&%7e=~&empty=&bare&bad=%zz")
    assert api.calls == [f"GET /api{target}"]


def test_4_vendors_headers_pass(through, api):
    headers = {"X-GitHub-Api-Version": "2022-11-28", "X-Atlassian-Token": "no-check", "From": "a@b.example"}
    headers |= {"User-Agent": "mine", "If-None-Match": '"1"', "Accept": "text/x"}
    through("GET", "/notes", headers=headers)
    assert {name: api.seen[0].headers.get_all(name) for name in headers} == {
        n: [v] for n, v in headers.items()
    }
    assert api.seen[0].headers["Host"] == api.url.removeprefix("http://")


def test_5_credentials_and_overrides_are_dropped_or_refused(through, api):
    for name in ("Sudo", "X-HTTP-Method-Override", "X-Method-Override", "X_HTTP_METHOD", "X-Original-URL"):
        assert through("GET", "/notes", headers={name: "DELETE"}).outcome == "VALIDATION_ERROR"
    multipart = b'--b\r\nContent-Disposition: form-data; name="_method"\r\n\r\nDELETE\r\n--b--\r\n'
    bodies = [("_method=DELETE", FORM), ("a=1&%5fMethod=DELETE", {}), ('{"\\u005fmethod": "DELETE"}', JSON)]
    for body, headers in [*bodies, (multipart, {"Content-Type": "multipart/form-data; boundary=b"})]:
        assert through("POST", "/notes/search", body, headers).outcome == "VALIDATION_ERROR", body
    assert through("GET", "/notes?private_token=x").outcome == "VALIDATION_ERROR"
    assert api.seen == []

    api.answer(
        200, {}, Set_Cookie="user=alice", Access_Control_Allow_Origin="*", X_Accel_Redirect="/internal"
    )
    sent = {"Cookie": "a=b", "PRIVATE-TOKEN": "x", "X-API-Key": "k", "X-Forwarded-Host": "h", "X-Hop": "1"}
    for _ in range(2):
        reply = through("GET", "/notes", headers=sent | {"Connection": "X-Hop"})
        assert [name for name in sent if name in api.seen[-1].headers] == []
    assert not {"set-cookie", "access-control-allow-origin", "x-accel-redirect"} & set(reply.headers)
    assert (reply.headers["Content-Security-Policy"], reply.headers["X-Content-Type-Options"]) == (
        "sandbox",
        "nosniff",
    )


def test_5_an_override_late_in_a_long_form_never_arrives_and_text_about_one_does(through, api):
    assert (
        through("POST", "/notes", b"a=" + b"x" * 2**21 + b"&_method=DELETE", FORM).outcome
        == "VALIDATION_ERROR"
    )
    assert not any(seen.digest or b"_method" in seen.body for seen in api.seen)
    assert through("POST", "/notes", {"text": 'Send {"_method": "PUT"} or &_method=PUT'}).outcome == 200
    assert through("POST", "/notes", {"files": {"sudo": {}}}).outcome == 200


@pytest.mark.parametrize("kind", ["application/json", "text/plain", "application/zip"])
def test_6_a_gzip_reply_is_consistent(through, api, kind):
    content = json.dumps({"text": "x" * 3_000_000}).encode()
    api.answer(
        200,
        gzip.compress(content[:50]) + gzip.compress(content[50:]),
        Content_Type=kind,
        Content_Encoding="gzip",
    )
    reply = through("GET", "/notes", headers={"Accept-Encoding": "br, gzip"})
    assert api.seen[0].headers["Accept-Encoding"] == "gzip"
    assert (gzip.decompress(reply.body) if reply.headers["Content-Encoding"] else reply.body) == content
    assert reply.headers["Content-Length"] in (None, str(len(reply.body)))


def test_7_bodies_are_identical(through, api):
    png = b"\x89PNG\r\n\x1a\n" + random.Random(1).randbytes(5000)
    sent = requests.post(
        f"{through.url}/notes", files={"file": ("a.png", png)}, headers=through.headers
    ).request
    assert (api.seen[0].body, api.seen[0].headers["Content-Type"]) == (
        sent.body,
        sent.headers["Content-Type"],
    )
    api.answer(
        200,
        exact := b'{"id":9007199254740993 , "f":1.10,"s":"\\u00e9\xc3\xa9"}',
        Content_Type="application/json",
    )
    assert through("POST", "/notes", exact, JSON).body == api.seen[1].body == exact


def test_8_no_body_is_invented_or_lost(through, api):
    api.answer(204)
    assert [(r.status, r.body) for r in (through("POST", "/notes"), through("DELETE", "/notes", b"why"))] == [
        (204, b"")
    ] * 2
    assert [(seen.body, seen.headers["Content-Type"]) for seen in api.seen] == [(b"", None), (b"why", None)]
    api.answer(200, {"a": 1})
    assert through("HEAD", "/notes").headers["Content-Length"] == "8"


@pytest.mark.parametrize("chunked", [False, True])
def test_9_an_upload_streams_with_the_token(through, api, alice, chunked):
    content = random.Random(2).randbytes(2**20 + 1)

    def parts():
        yield content[:500_000]
        wait_for(lambda: api.seen and api.seen[0].body, "the first part")
        yield content[500_000:]

    assert (
        through("PUT", "/notes/f", parts(), {} if chunked else {"Content-Length": len(content)}).outcome
        == 200
    )
    assert (api.seen[0].digest, api.seen[0].token) == (
        hashlib.sha256(content).hexdigest(),
        alice.connection().tokens().access,
    )


@pytest.mark.parametrize("kind", ["text/event-stream", "application/x-ndjson", "application/octet-stream"])
def test_9_each_chunk_of_a_slow_reply_is_flushed(through, api, kind):
    chunks, received = [b'{"n": "data"}\n', b"data", b"last"], threading.Semaphore(0)

    def slowly():
        for chunk in chunks:
            yield chunk
            received.acquire(timeout=60)

    api.reply = lambda handler, seen: handler.stream(slowly(), {"Content-Type": kind})
    response = through.open("GET", "/notes").getresponse()
    for chunk in chunks:
        assert response.read(len(chunk)) == chunk
        received.release()
    assert response.read() == b""


def test_10_a_redirect_is_returned_and_one_within_the_api_is_checked_again(through, api):
    places = {
        "https://storage.example/signed?a=1": "https://storage.example/signed?a=1",
        f"{api.url}/api/keys?a=1": f"{through.url}/keys?a=1",
        "/api/notes/2": f"{through.url}/notes/2",
        "2": f"{through.url}/notes/2",
        "/api-docs": f"{api.url}/api-docs",
    }
    for given, expected in places.items():
        api.answer(302, Location=given)
        assert through("GET", "/notes/1").headers["Location"] == expected
    assert len(api.seen) == len(places)
    api.answer(303, Location="/api/keys")
    assert requests.get(f"{through.url}/notes", headers=through.headers).json()["code"] == "ROUTE_NOT_ALLOWED"


def test_11_links_lead_to_the_gateway_and_peoples_text_is_untouched(session, api):
    through, page = session("repo", key="github"), "/repositories/1/issues?page=2"
    text = {"body": api.url + page, "title": f'"url": "{api.url}/x"', "html_url": f"{api.url}/o/r"}
    text |= {"next": f"{api.url}/x is broken", "other_url": f"{api.url}0/x"}

    def document(base, token):
        return [
            {
                "url": f"{base}/a",
                "self": base,
                "user": {"nextPage": base + page},
                "temp_clone_token": token,
                **text,
            }
        ]

    api.answer(
        200,
        document(api.url, 'a"b'),
        Link=f'<{api.url}{page}>; rel="next", <https://docs.example>; rel="help"',
    )
    reply = through("GET", "/repos/o/r/issues")
    assert reply.headers["Link"] == f'<{through.url}{page}>; rel="next", <https://docs.example>; rel="help"'
    assert reply.json() == document(through.url, "")
    assert through("GET", page).outcome == 200
    api.answer(200, document(api.url, "kept"), Content_Disposition="attachment; filename=mine.json")
    assert through("GET", "/file").json() == document(api.url, "kept")


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_12_a_write_whose_outcome_is_unknown_is_sent_once(through, api, method):
    api.reply = lambda handler, seen: None
    reply = through(method, "/notes/1", b"x")
    assert (reply.status, reply.outcome, len(api.seen)) == (424, "OUTCOME_UNKNOWN", 1)


def test_12_a_provider_that_fails_a_read_or_is_not_reached_is_a_502(through, api):
    api.reply = lambda handler, seen: None
    assert through("GET", "/notes").status == 502
    api.close()
    reply = through("POST", "/notes")
    assert reply.status == 502 and "Nothing was sent" in reply.json()["error"]


def test_13_a_401_about_scopes_causes_no_refresh(session, api, provider):
    api.answer(401, {"code": 401, "message": "Unauthorized; scope does not match"})
    assert session("read:jira-work", key="atlassian")("GET", "/ex/jira/1/rest/api/3/issue/A-1").outcome == 401
    assert (provider.refreshes, len(api.seen)) == ([], 1)


@pytest.mark.parametrize(("method", "outcome", "sent"), [("GET", 200, 2), ("POST", 401, 1)])
def test_13_another_401_causes_one_refresh_and_one_retry_of_a_read(
    through, api, alice, provider, method, outcome, sent
):
    stale = alice.connection().tokens().access
    api.reply = lambda handler, seen: handler.send(401 if seen.token == stale else 200, {"was": stale})
    reply = through(method, "/notes")
    assert (reply.outcome, len(api.seen), len(provider.refreshes)) == (outcome, sent, 1)
    assert stale.encode() not in reply.body
    assert through(method, "/notes").outcome == 200
    api.answer(401)
    assert [through("GET", "/notes").outcome for _ in range(3)] == [401] * 3
    assert len(provider.refreshes) == 1


def test_14_only_our_refusals_carry_the_marker(through, api):
    api.answer(403, {}, X_CAIPE_Error="FORGED")
    assert [(r.status, r.outcome) for r in (through("GET", "/keys"), through("GET", "/notes"))] == [
        (403, "ROUTE_NOT_ALLOWED"),
        (403, 403),
    ]


def test_15_a_429_passes_at_once_with_its_headers(through, api):
    api.answer(429, {}, Retry_After="60", X_RateLimit_Remaining="0")
    reply = through("GET", "/notes")
    assert (reply.outcome, reply.headers["Retry-After"], reply.headers["X-RateLimit-Remaining"]) == (
        429,
        "60",
        "0",
    )
    assert len(api.seen) == 1


@pytest.mark.parametrize("kind", ["application/json", "text/html", "gzip", "byte by byte", "image/png"])
def test_an_echo_of_the_providers_token_is_masked(through, api, alice, kind):
    token = alice.connection().tokens().access
    echo = json.dumps({"you sent": f"Bearer {token}", "secret": "hush"}).encode()
    if kind == "byte by byte":
        api.reply = lambda handler, seen: handler.stream([bytes([byte]) for byte in echo], JSON)
    elif kind == "gzip":
        api.answer(200, gzip.compress(echo), Content_Type="application/json", Content_Encoding="gzip")
    else:
        api.answer(200, echo, Content_Type=kind, X_Echo=token, Location=f"https://a.example/?t={token}")
    reply = through("GET", "/notes")
    assert token[3:] not in str(reply.headers) + reply.body.decode()
    assert reply.json()["you sent"].endswith("*" * 20)


def test_text_in_an_encoding_that_cannot_be_searched_is_not_passed_on(through, api):
    api.answer(200, b"...", Content_Type="application/json", Content_Encoding="br")
    assert through("GET", "/notes").outcome == "PROVIDER_UNAVAILABLE"


def test_a_reply_that_breaks_off_is_seen_to(through, api):
    def half(handler, seen):
        handler.start(200, {"Transfer-Encoding": "chunked", "Content-Type": "text/plain"})
        handler.wfile.write(b"4\r\nhalf\r\n")
        started.wait(60)

    api.reply, started = half, threading.Event()
    response = through.open("GET", "/notes").getresponse()
    started.set()
    with pytest.raises(IncompleteRead):
        response.read()


@pytest.mark.parametrize("framing", [{"Content-Length": 2**21}, {"Transfer-Encoding": "chunked"}])
def test_an_upload_that_breaks_off_does_not_arrive_as_a_whole_one(through, api, server, framing):
    connection = through.open("PUT", "/notes/half", b"5\r\nhello\r\n", framing)
    wait_for(lambda: api.seen, "the start")
    before = server.output.count("/notes/half")
    connection.close()
    wait_for(lambda: server.output.count("/notes/half") > before, "the end")
    assert api.seen[0].digest == ""


def test_a_write_whose_reply_breaks_after_its_headers_is_not_a_5xx(through, api):
    api.reply = lambda handler, seen: handler.start(201, {"Transfer-Encoding": "chunked", **JSON})
    assert through("POST", "/notes").outcome == "OUTCOME_UNKNOWN"
    api.reply = lambda handler, seen: handler.stream([], {"Content-Encoding": "gzip", **JSON})
    assert through("POST", "/notes").outcome == 200
    api.answer(201, {}, X_Odd="a\x7fb")
    assert through("POST", "/notes").status in (201, 424)


def test_a_providers_early_answer_to_an_upload_reaches_the_agent(through, api, monkeypatch):
    def refuse_early(handler):
        handler.send(413, {})
        while handler.rfile.read1(2**20):
            pass
        raise EOFError

    monkeypatch.setattr(api.server.RequestHandlerClass, "pieces", refuse_early)
    assert through("PUT", "/notes/big", b"x" * 20_000_000).outcome == 413


@pytest.mark.once
@pytest.mark.parametrize("escape", [r"\u002B", "%2b", "&#x2B;"])
def test_a_token_is_masked_in_any_escapes(escape):
    masked = TokenMask(["abcdefghijkl+mnopqrstuvwx"]).feed(
        f"abcdefghijkl{escape}mnopqrstuvwx".encode(), last=True
    )
    assert masked.decode() == "*" * 12 + escape + "*" * 12
