"""With GitHub's `repo` and a read-only approval, reads work and no write gets through."""

import gzip
import json
from urllib.parse import quote

import pytest

QUERY, MUTATION = "query { viewer { login } }", 'mutation { addStar(input: {starrableId: "1"}) { id } }'
JSON, FORM = {"Content-Type": "application/json"}, {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture
def reader(session, agent, alice, provider, api):
    alice.connect(key="github")
    alice.approve(agent.ask("repo", user="alice", delivery="gateway"), read_only="on")
    assert "access_token" not in agent.ask("repo", user="alice").json()
    yield session("repo", key="github")
    assert all(provider.reach(seen.token) == ["repo"] for seen in api.seen)


def test_reads_and_queries_work(reader, api):
    calls = [
        ("GET", "/repos/o/private/contents/README.md"),
        ("HEAD", "/repos/o/private"),
        ("POST", "/markdown", {"text": "hi"}),
        ("POST", "/graphql", {"query": QUERY, "variables": {"mutation": "x"}, "operationName": None}),
        (
            "POST",
            "/graphql",
            {"query": '{ search(query: "mutation { }") { ...F } } # mutation\nfragment F on X { id }'},
        ),
        ("POST", "/graphql", [{"query": QUERY}] * 2),
        ("POST", "/graphql", json.dumps({"query": QUERY}), FORM),
        (
            "POST",
            "/graphql",
            iter([json.dumps({"query": QUERY}).encode()]),
            {"Content-Type": "application/json; charset=UTF-8"},
        ),
        ("POST", "/graphql", QUERY, {"Content-Type": "application/graphql"}),
        ("GET", f"/graphql?query={quote(QUERY)}"),
        ("POST", "/graphql", {"query": QUERY, "extensions": {"clientLibrary": {"name": "x"}}}),
    ]
    assert [reader(*each).outcome for each in calls] == [200] * len(calls)
    assert json.loads(api.seen[3].body) == calls[3][2]


def test_no_write_or_mutation_gets_through(reader, api):
    query, mutation = json.dumps({"query": QUERY}), json.dumps({"query": MUTATION})
    documents = [
        MUTATION,
        f"{QUERY} {MUTATION}",
        f"\ufeff,, # query\n{MUTATION}",
        f"{QUERY} # \r{MUTATION}",
        f"{QUERY} # \u2028{MUTATION}",
        "subscription { a }",
        f"{QUERY} type T {{ a: Int }}",
        "fragment F on X { id }",
        "{ unfinished",
        "{a" * 100 + "}" * 100,
        "{ a(b: " + "[" * 5000 + "]" * 5000 + ") }",
        "{" + "a " * 20_000 + "}",
        QUERY + " " * 300_000 + MUTATION,
    ]
    calls = [("POST", "/graphql", {"query": document}) for document in documents]
    calls += [
        (method, "/repos/o/r/issues", {}) for method in ("POST", "PUT", "PATCH", "DELETE", "OPTIONS", "MKCOL")
    ]
    calls += [
        ("POST", path, mutation, JSON) for path in ("/graphql/", "/GraphQL", "/%67raphql", "/graphql.json")
    ]
    calls += [
        (m, f"{p}?query={quote(MUTATION)}") for m in ("GET", "HEAD") for p in ("/graphql", "/GRAPHQL.json")
    ]
    calls += [
        ("GET", "/graphql", mutation, JSON),
        ("GET", f"/graphql?query={quote(QUERY)}&query={quote(MUTATION)}"),
        ("POST", f"/graphql?query={quote(MUTATION)}", query, JSON),
        ("POST", f"/graphql?query={quote(QUERY)}", mutation, JSON),
        ("POST", "/graphql", [{"query": QUERY}, {"query": MUTATION}]),
        ("POST", "/graphql", f"{mutation[:-1]}, {query[1:]}", JSON),
        ("POST", "/graphql", {"query": QUERY, "Query": MUTATION}),
        ("POST", "/graphql", {"query": QUERY, "extensions": {"persistedQuery": {"sha256Hash": "1"}}}),
        ("POST", "/graphql", json.dumps({"query": QUERY, "variables": f"&query={quote(MUTATION)}&"}), FORM),
        ("POST", "/graphql", f"query={quote(MUTATION)}", FORM),
        ("POST", "/graphql", MUTATION, {"Content-Type": "application/graphql"}),
        ("POST", "/graphql", query, {"Content-Type": "application/json; charset=utf-7"}),
        ("POST", "/graphql", query, {"Content-Type": "multipart/form-data; boundary=b"}),
        ("POST", "/graphql", mutation.encode("utf-16"), JSON),
        ("POST", "/graphql", gzip.compress(mutation.encode()), JSON | {"Content-Encoding": "gzip"}),
        ("POST", "/graphql", iter([mutation[:20].encode(), mutation[20:].encode()]), JSON),
        ("POST", "/graphql"),
        ("PUT", "/graphql", query, JSON),
    ]
    assert [str(each)[:200] for each in calls if reader(*each).outcome != "READ_ONLY"] == []
    disguised = [
        ("GET", "/repos/o/r?_method=DELETE"),
        ("GET", "/repos/o/r", None, {"X-HTTP-Method-Override": "DELETE"}),
        ("POST", "/markdown/../repos/o/r/issues", {}),
        ("POST", "/markdown", "_method=DELETE", FORM),
        ("POST", "/markdown", "_method=DELETE", {"Content_Type": "text/plain"}),
        ("POST", "/markdown", "_method=DELETE", {"Content-Type": FORM["Content-Type"] + "; x=multipart/"}),
        ("POST", "/markdown", gzip.compress(b"_method=DELETE"), FORM | {"Content-Encoding": "gzip"}),
    ]
    assert {reader(*each).outcome for each in disguised} == {"VALIDATION_ERROR"}
    assert api.seen == []
