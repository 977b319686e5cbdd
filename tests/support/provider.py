"""A strict OAuth server on loopback that a test can make misbehave.

Refresh tokens rotate, and using one twice kills its grant.
"""

import base64
import contextlib
import hashlib
import json
import secrets
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

CLIENT_SECRET = "acme-client-secret-7f3a"


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))


@dataclass
class Grant:
    scopes: list
    account: str
    refresh_token: str = ""
    alive: bool = True


class Provider:
    def __init__(self, port=0):
        self.account = "alice-at-acme"
        self.expires_in = 3600
        self.rotates = True
        self.narrows = True  # Whether a refresh honours a smaller `scope`.
        self.grant_scopes = lambda asked: asked
        self.edit_reply = lambda reply: reply
        self.before_token = self.after_token = lambda form: None
        self.scripted = {}  # By path: (status, body, headers), or a function that is given the handler.
        self.calls, self.bearers = [], []
        self.secrets = {CLIENT_SECRET}
        self.codes, self.access, self.refresh = {}, {}, {}
        self.closing = threading.Event()
        self.lock = threading.Lock()
        self.server = _Server(("127.0.0.1", port), _Handler)
        self.server.provider = self
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.closing.set()
        self.server.shutdown()
        self.server.server_close()

    def table(self, **overrides):
        """This server as a connector's table."""
        return {
            "name": "Acme",
            "client_id": "acme-client",
            "client_secret_env": "ACME_SECRET",
            "authorization_url": f"{self.url}/authorize",
            "token_url": f"{self.url}/token",
            "revocation_url": f"{self.url}/revoke",
            "identity_url": f"{self.url}/me",
            "scopes": ["A", "B", "C"],
        } | overrides

    def answer(self, path, status, body="", **headers):
        """Send this in place of the real reply, until `behave` is called."""
        self.scripted[path] = (
            status,
            body,
            {name.replace("_", "-"): value for name, value in headers.items()},
        )

    def hang(self, path):
        self.scripted[path] = lambda handler: self.closing.wait(120)

    def behave(self):
        self.scripted.clear()

    def consent(self, authorization_url):
        """Approve as the user would; returns the callback's path and query."""
        query = query_of(authorization_url)
        code = self._secret("code")
        self.codes[code] = (query, self.account)
        return urlsplit(query["redirect_uri"]).path + "?" + urlencode({"code": code, "state": query["state"]})

    def issue(self, scopes):
        """A new grant's token reply, without a flow."""
        return self._mint(Grant(scopes, self.account), scopes)

    def grants(self, grant_type):
        return [form for path, form in self.calls if form.get("grant_type") == grant_type]

    @property
    def refreshes(self):
        return self.grants("refresh_token")

    @property
    def exchanges(self):
        return self.grants("authorization_code")

    def reach(self, access_token):
        """What the token can really do; None if it is not live."""
        grant, scopes = self.access.get(access_token, (None, None))
        return scopes if grant and grant.alive else None

    def end_all_grants(self):
        for grant, _ in self.access.values():
            grant.alive = False

    def _secret(self, kind):
        value = f"{kind}-{secrets.token_hex(12)}"
        self.secrets.add(value)
        return value

    def _mint(self, grant, scopes):
        reply = {"access_token": self._secret("at"), "token_type": "Bearer", "scope": " ".join(scopes)}
        self.access[reply["access_token"]] = (grant, scopes)
        if self.rotates or not grant.refresh_token:
            grant.refresh_token = reply["refresh_token"] = self._secret("rt")
            self.refresh[grant.refresh_token] = grant
        return reply | {"expires_in": self.expires_in}

    def _exchange(self, form):
        query, account = self.codes.pop(form.get("code"), ({}, None))
        self.secrets.add(form["code_verifier"])
        digest = hashlib.sha256(form["code_verifier"].encode()).digest()
        proof = base64.urlsafe_b64encode(digest).rstrip(b"=").decode()
        if (query.get("code_challenge"), query.get("redirect_uri")) != (proof, form.get("redirect_uri")):
            return None
        scopes = self.grant_scopes(query.get("scope", "").split())
        return self._mint(Grant(scopes, account), scopes)

    def _renew(self, form):
        grant = self.refresh.get(form["refresh_token"])
        if grant and grant.refresh_token != form["refresh_token"]:
            grant.alive = False
        if not grant or not grant.alive:
            return None
        return self._mint(grant, form["scope"].split() if self.narrows and "scope" in form else grant.scopes)

    def reply_to(self, path, form, headers):
        if path == "/me":
            token = headers.get("Authorization", "").removeprefix("Bearer ")
            if self.reach(token) is None:
                return 401, {}
            return 200, {"sub": f"id-{self.access[token][0].account}", "name": self.access[token][0].account}
        if form.get("client_secret") != CLIENT_SECRET:
            return 401, {"error": "invalid_client"}
        if path == "/revoke":
            if grant := self.refresh.get(form["token"]) or self.access.get(form["token"], [None])[0]:
                grant.alive = False
            return 200, {}
        self.before_token(form)
        with self.lock:
            reply = self._exchange(form) if form["grant_type"] == "authorization_code" else self._renew(form)
        self.after_token(form)
        return (200, self.edit_reply(reply)) if reply else (400, {"error": "invalid_grant"})


class _Server(ThreadingHTTPServer):
    request_queue_size = 256
    block_on_close = False


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        provider, path = self.server.provider, urlsplit(self.path).path
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        provider.calls.append((path, form))
        scripted = provider.scripted.get(path)
        provider.bearers.append(self.headers.get("Authorization", "").removeprefix("Bearer "))
        with contextlib.suppress(ConnectionError):
            if callable(scripted):
                scripted(self)
            elif scripted:
                self.send(*scripted)
            elif path == "/authorize":
                back = (
                    query_of(self.path)["redirect_uri"] + "?" + provider.consent(self.path).partition("?")[2]
                )
                self.send(302, "", {"Location": back})
            else:
                self.send(*provider.reply_to(path, form, self.headers), {})

    do_GET = do_POST = do_DELETE = respond

    def send(self, status, body, headers):
        raw = (
            body
            if isinstance(body, bytes)
            else (body if isinstance(body, str) else json.dumps(body)).encode()
        )
        self.send_response(status)
        for name, value in {"Content-Length": len(raw), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(raw)

    def log_message(self, *arguments):
        pass
