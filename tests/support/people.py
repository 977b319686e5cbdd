"""A signed-in person, acting through the real routes with CSRF enforced."""

import html
import re
from datetime import timedelta
from urllib.parse import urlsplit

import requests
from django.apps import apps
from django.conf import settings
from django.contrib.auth.hashers import make_password
from django.contrib.auth.management import create_permissions
from django.contrib.auth.models import Permission, User
from django.test import Client
from django.utils import timezone

from broker.models import Approval
from connections.models import Connection
from tests.support.provider import query_of

PASSWORD = "correct horse battery"
_PASSWORD_HASH = make_password(PASSWORD)
CSRF = "t" * 32


def text_of(response):
    """What a page says, without its markup."""
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", response.text)).split())


def permit(person, *codenames):
    """Emptying the tables after an earlier test may have taken Django's permissions too."""
    for app in apps.get_app_configs():
        create_permissions(app, verbosity=0)
    person.user.user_permissions.add(*(Permission.objects.get(codename=name) for name in codenames))


def boxes_of(response):
    """Each scope's checkbox on a page, and whether it is ticked."""
    boxes = re.findall(r'<input type="checkbox" name="scopes" value="([^"]*)"([^>]*)>', response.text)
    return {html.unescape(scope): " checked" in rest for scope, rest in boxes}


def names_a_field(text):
    return re.findall(
        r'allow_broader_token|allowed_scopes|gateway_only|api_url|"delivery"|consent_url|CAIPE_\w', text
    )


def expire(connection, seconds_left=-1):
    """Move the token's life into the past."""
    end = timezone.now() + timedelta(seconds=seconds_left)
    Connection.objects.filter(pk=connection.pk).update(expires_at=end, issued_at=end - timedelta(hours=1))
    return connection.reread()


class Person:
    def __init__(self, name, provider=None, **fields):
        self.user = User.objects.create(username=name, password=_PASSWORD_HASH, **fields)
        self.name, self.provider = name, provider
        self.client = Client(enforce_csrf_checks=True, headers={"X-CSRFToken": CSRF})
        self.client.force_login(self.user)
        self.client.cookies[settings.CSRF_COOKIE_NAME] = CSRF
        self.get, self.post, self.delete = self.client.get, self.client.post, self.client.delete

    def over_http(self):
        """A `requests` session, signed in as this person, for a server on the same database."""
        browser = requests.Session()
        browser.cookies.update({name: cookie.value for name, cookie in self.client.cookies.items()})
        browser.headers["X-CSRFToken"] = CSRF
        return browser

    def start(self, scopes=None, key="acme", **options):
        query = {} if scopes is None else {"scopes": scopes}
        return self.get(f"/api/credentials/oauth/{key}/connect", query, **options)

    def submit(self, scopes, key="acme"):
        return self.post(f"/connections/{key}/connect/", {"scopes": scopes})

    def finish(self, started):
        """Consent at the provider and come back; returns the page that follows."""
        assert started.status_code == 302, started.text
        return self.get(self.provider.consent(started["Location"]), follow=True)

    def connect(self, scopes=None, key="acme"):
        self.finish(self.start(scopes, key))
        return self.connection(key)

    def connection(self, key="acme"):
        return Connection.objects.filter(user=self.user, connector=key, holder="").first()

    def approve(self, refusal, scopes=None, **more):
        """Follow a refusal's link, and approve what is ticked or `scopes`; returns the last page."""
        path = urlsplit(refusal.json()["consent_url"]).path
        page = self.get(path, follow=True)
        fields = {"answer": "approve", "scopes": list(boxes_of(page)) if scopes is None else scopes, **more}
        for name in ("reach", "grant", "loses"):
            fields[name] = re.findall(rf'type="hidden" name="{name}" value="([^"]*)"', page.text)
        answer, self.reach_shown = self.post(path, fields), fields["reach"]
        self.sent_to_provider = query_of(answer.get("Location", "")).get("scope")
        if answer.status_code != 302:
            return answer
        return self.get(answer["Location"]) if answer["Location"] == "/" else self.finish(answer)

    def revoke(self, agent):
        approval = Approval.objects.get(user=self.user, agent__agent_id=agent.id)
        return self.post(f"/approvals/{approval.pk}/revoke/", follow=True)

    def take_scope(self, agent, scope):
        approval = Approval.objects.get(user=self.user, agent__agent_id=agent.id)
        return self.post(f"/approvals/{approval.pk}/take-scope/", {"scope": scope}, follow=True)

    def decline(self, refusal):
        return self.post(urlsplit(refusal.json()["consent_url"]).path, {"answer": "decline"}, follow=True)

    def deny_at_provider(self, started):
        query = query_of(started["Location"])
        reply = {"error": "access_denied", "state": query["state"]}
        return self.get(urlsplit(query["redirect_uri"]).path, reply, follow=True)

    def check(self, key="acme"):
        return text_of(self.post(f"/connections/{self.connection(key).pk}/check/", follow=True))

    def disconnect(self, key="acme"):
        return self.delete(f"/api/credentials/connections/{self.connection(key).pk}")

    def listed(self):
        return self.get("/api/credentials/connections").json()["data"]

    def page(self):
        return text_of(self.get("/"))

    def boxes(self):
        return boxes_of(self.get("/"))
