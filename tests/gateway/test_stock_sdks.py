"""Unchanged SDKs, set up as docs/gateway.md says, page through results and write once."""

import json
import re
from urllib.parse import urlsplit

import pytest

from tests.support.processes import ROOT
from tests.support.provider import query_of


def client_from_the_docs(name, through, **names):
    import github
    import gitlab
    import jira
    import webexpythonsdk

    code = re.search(rf"^\| {name} [^|]*\| `([^`]+)`", (ROOT / "docs/gateway.md").read_text(), re.MULTILINE)[
        1
    ]
    modules = {"github": github, "gitlab": gitlab, "jira": jira, "webexpythonsdk": webexpythonsdk}
    return eval(code, modules | {"url": through.session["gateway_url"], "token": through.token} | names)


@pytest.fixture
def serve(api, provider):
    """Answers each `METHOD path` with a body or with pages of them. Only the gateway may have called."""

    def use(replies, next_link):
        def reply(handler, seen):
            path, page = urlsplit(seen.target).path, int(query_of(seen.target).get("page", 1))
            found = replies[f"{seen.method} {path}"]
            pages = found if isinstance(found, tuple) else (found(seen) if callable(found) else found,)
            more = (
                {"Link": f'<{api.url}{next_link}?page={page + 1}>; rel="next"'} if page < len(pages) else {}
            )
            handler.send(200, pages[page - 1], more)

        api.reply = reply

    yield use
    assert api.seen and all(provider.reach(seen.token) for seen in api.seen)


def writes(api):
    return [json.loads(seen.body) for seen in api.seen if seen.method != "GET"]


def test_pygithub(session, api, serve):
    def issue(number):
        return {"number": number, "url": f"{api.url}/repos/o/r/issues/{number}"}

    replies = {"GET /repos/o/r": {"url": f"{api.url}/repos/o/r"}, "POST /repos/o/r/issues": issue(3)}
    pages = ([issue(1)], [issue(2)])
    replies |= {"GET /repos/o/r/issues": pages, "GET /repositories/1/issues": pages}
    serve(replies, "/repositories/1/issues")
    repository = client_from_the_docs("PyGithub", session("repo", key="github")).get_repo("o/r")
    assert [each.number for each in repository.get_issues()] == [1, 2]
    assert repository.create_issue("Once").number == 3
    api.reply = lambda handler, seen: None
    with pytest.raises(Exception, match="may or may not"):
        repository.create_issue("Unanswered")
    assert writes(api) == [{"title": "Once"}, {"title": "Unanswered"}]


@pytest.mark.filterwarnings("error")
def test_python_gitlab(session, api, serve):
    issues = "/api/v4/projects/7/issues"
    replies = {"GET /api/v4/projects/a%2Fb": {"id": 7}, f"GET {issues}": ([{"iid": 1}], [{"iid": 2}])}
    serve(replies | {f"POST {issues}": {"iid": 3}}, issues)
    with client_from_the_docs("python-gitlab", session("api", key="gitlab")) as client:
        project = client.projects.get("a/b")
        assert [each.iid for each in project.issues.list(get_all=True)] == [1, 2]
        assert project.issues.create({"title": "Once"}).iid == 3
    assert writes(api) == [{"title": "Once"}]


def test_jira(session, api, serve):
    root = "/ex/jira/site/rest/api/2"

    def issue(number):
        return {
            "id": str(number),
            "key": f"A-{number}",
            "self": f"{api.url}{root}/issue/{number}",
            "fields": {},
        }

    def search(seen):
        last = "nextPageToken" in query_of(seen.target)
        return {"issues": [issue(1 + last)]} | ({} if last else {"nextPageToken": "more"})

    replies = {f"GET {root}/serverInfo": {"versionNumbers": [1001, 0, 0], "deploymentType": "Cloud"}}
    replies |= {f"GET {root}/field": [], f"GET {root}/search/jql": search}
    serve(replies | {f"PUT {root}/issue/2": {}, f"GET {root}/issue/2": issue(2)}, "")
    client = client_from_the_docs(
        "jira", session("read:jira-work", "write:jira-work", key="atlassian"), cloud_id="site"
    )
    found = client.enhanced_search_issues("project = A", maxResults=False)
    assert [each.key for each in found] == ["A-1", "A-2"]
    found[1].update(fields={"summary": "Once"})
    assert [write["fields"] for write in writes(api)] == [{"summary": "Once"}]


def test_webexpythonsdk(session, api, serve):
    pages = ({"items": [{"id": "1"}]}, {"items": [{"id": "2"}]})
    serve({"GET /v1/messages": pages, "POST /v1/messages": {"id": "3"}}, "/v1/messages")
    client = client_from_the_docs(
        "webexpythonsdk", session("spark:messages_read", "spark:messages_write", key="webex")
    )
    assert [each.id for each in client.messages.list(roomId="r")] == ["1", "2"]
    assert client.messages.create(roomId="r", text="Once").id == "3"
    assert writes(api) == [{"roomId": "r", "text": "Once"}]
