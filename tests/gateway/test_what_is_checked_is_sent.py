"""Seeded properties: no spelling of a call gets past the rule, and no split of a reply gets past a filter."""

import json
import posixpath
import random
import re
from collections import Counter
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.gateway.reply_filters import JsonEditor, TokenMask
from connectors.provider import Provider

WORDS = ["audit"] * 4 + ["notes", "keys", "search", "token", "1", "a b", "é", "other"]
ODD = ["..", ".", "", "..;", "a;b", "\\", "..\\keys", "%", "\0", "../keys"]
QUERIES = [""] * 6 + [
    "?a=1&a=2+%2C",
    "?_method=DELETE",
    "?x=1&%5fmethod=PUT",
    "?access_token=x",
    "?q=../keys",
]
HEADERS = [{}] * 6 + [{"X-HTTP-Method-Override": "DELETE"}, {"X-Rewrite-URL": "/api/keys"}, {"Sudo": "root"}]
HEADERS += [
    {"Cookie": "a=b"},
    {"Host": "other.example"},
    {"Private_Token": "x"},
    {"Connection": "Authorization"},
]


def random_path(chance):
    def spelt(word):
        word = word.upper() if chance.random() < 0.1 else word
        escapes = chance.choice([0, 0, 0, 0.3, 1])
        text = "".join(
            chr(byte) if 32 < byte < 127 and chance.random() >= escapes else f"%{byte:02x}"
            for byte in word.encode()
        )
        return text.replace("%", "%25") if chance.random() < 0.05 else text

    words = [chance.choice(ODD if chance.random() < 0.1 else WORDS) for _ in range(chance.randint(0, 2))]
    path = "/" + spelt("notes" if chance.random() < 0.8 else chance.choice(WORDS))
    path += "".join(chance.choice(["/"] * 8 + ["%2F", "//"]) + spelt(word) for word in words)
    return path + chance.choice([""] * 5 + ["/", ".json"])


def as_servers_read(path):
    """From the strictest to the most forgiving. Written apart from the gateway's own readings."""
    for text in (path, unquote(path), unquote(unquote(path))):
        for tidied in (text, re.sub(";[^/]*", "", text.replace("\\", "/"))):
            resolved = posixpath.normpath(tidied)
            yield from (resolved, resolved.lower(), resolved.lower().removesuffix(".json"))


def scope_needed(method, path):
    if re.fullmatch(r"/api/(keys(/.*)?|notes/[^/]+/token)", path):
        return "denied"
    if not re.fullmatch(r"/api/notes(/.*)?", path):
        return "unlisted"
    if method in ("GET", "HEAD"):
        return "C" if path == "/api/notes/audit" else "A"
    if (method, path) == ("POST", "/api/notes/search"):
        return "A"
    return "B" if method in ("POST", "PUT", "DELETE") else "unlisted"


@pytest.mark.parametrize("scopes", ["A", "AB"])
def test_what_reaches_the_provider_is_what_was_checked(session, api, alice, scopes):
    through, chance, outcomes = session(*scopes), random.Random(scopes), Counter()
    token = alice.connection().tokens().access
    for _ in range(700):
        method = chance.choice(
            ["GET"] * 3 + ["HEAD", "POST", "POST", "PUT", "PATCH", "DELETE", "get", "TRACE"]
        )
        target, headers = random_path(chance) + chance.choice(QUERIES), chance.choice(HEADERS)
        api.seen.clear()
        outcome = through(method, target, headers=headers).outcome
        outcomes[outcome] += 1
        assert api.calls == ([f"{method} /api{target}"] if outcome == 200 else []), (method, target, outcome)
        for seen in api.seen:
            address = urlsplit(seen.target)
            needs = [scope_needed(seen.method, path) for path in as_servers_read(address.path)]
            # A strict server may know no such route, but the most forgiving one must land within the scopes.
            assert needs[-1] in scopes and set(needs) <= {*scopes, "unlisted"}, (method, target)
            assert not {"_method", "access_token"} & parse_qs(address.query).keys()
            names = {name.lower() for name in seen.headers}
            assert names <= {"host", "authorization", "accept-encoding", "user-agent", "content-length"}
            assert (seen.token, f"http://{seen.headers['Host']}") == (token, api.url)
    assert outcomes.keys() == {200, "VALIDATION_ERROR", "ROUTE_NOT_ALLOWED", "INSUFFICIENT_SCOPE"}
    assert outcomes[200] > 40


API, GATEWAY = "https://api.example", "https://broker.example/v1/gateway/acme"
PROVIDER = Provider(
    key="a",
    name="a",
    client_id="a",
    authorization_url=API,
    token_url=API,
    api_url=API,
    secret_fields=("secret",),
)
TEXTS = st.sampled_from(
    [API, f"{API}/a?b=1", f"{API}/a b", f"{API}.evil/a", f'"url": "{API}/a"', "\\", '"', "é", ""]
)
KEYS = st.sampled_from(["url", "self", "issue_url", "html_url", "secret", "body", 'x"url'])
DOCUMENTS = st.recursive(
    TEXTS | st.integers(), lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=12
)


def edited(value, key=None):
    if isinstance(value, dict):
        return {name: edited(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [edited(each) for each in value]
    if key in ("url", "self", "issue_url") and value in (API, f"{API}/a?b=1"):
        return value.replace(API, GATEWAY)
    return "" if key == "secret" and isinstance(value, str) else value


def in_pieces(each, data, size):
    return b"".join(each.feed(data[at : at + size], False) for at in range(0, len(data), size)) + each.feed(
        b"", True
    )


@pytest.mark.once
@given(DOCUMENTS, st.integers(1, 80), st.booleans(), st.sampled_from([None, 1]))
def test_json_is_edited_the_same_however_it_is_split(document, size, escaped_slashes, indent):
    text = json.dumps(document, indent=indent).replace("/", "\\/" if escaped_slashes else "/")
    assert json.loads(in_pieces(JsonEditor(PROVIDER, GATEWAY), text.encode(), size)) == edited(document)


@pytest.mark.once
@given(
    st.lists(st.sampled_from(["tok-a/b+c1", "tok-a", "t", "tok-a\\/b+c1", "tok-a%2Fb%2Bc1", " "])),
    st.integers(1, 30),
)
def test_a_token_is_masked_however_it_is_split(parts, size):
    data = "".join(parts).encode()
    masked = in_pieces(TokenMask(["tok-a/b+c1"]), data, size)
    assert b"c1" not in masked and len(masked) == len(data)
    assert masked == data or b"c1" in data
