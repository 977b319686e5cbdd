"""Every outbound HTTP call: a total deadline, a size cap and no redirects."""

import contextlib
import socket
import threading
from concurrent.futures import Future
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3
from django.conf import settings
from requests.adapters import HTTPAdapter

from connectors.addresses import is_loopback, secure_url
from connectors.calls.replies import MAX_REPLY_BYTES, Reply
from connectors.errors import ProviderDown

SessionT = TypeVar("SessionT", bound=requests.Session)


class BoundedAdapter(HTTPAdapter):
    """Sends one request and reads its whole reply, or raises ProviderDown by the deadline.

    The timeout of `requests` is per read, so a reply that trickles would never meet it, and it does not
    cover name lookup. The call therefore runs in a thread whose sockets are shut when time is up.
    """

    def __init__(self, plain_http: bool = False) -> None:
        super().__init__()
        self._plain_http = plain_http
        self._sockets: list[socket.socket] = []
        self._finished = False

    def send(self, request: requests.PreparedRequest, *args: Any, **kwargs: Any) -> requests.Response:
        if self._plain_http:
            request.url = "http" + str(request.url).removeprefix("https")
        seconds = settings.PROVIDER_TIMEOUT
        kwargs |= {"stream": True, "timeout": seconds}
        if is_loopback(urlsplit(str(request.url)).hostname):
            kwargs["proxies"] = {}
        outcome: Future[requests.Response] = Future()
        threading.Thread(target=self._fetch, args=(outcome, request, kwargs), daemon=True).start()
        try:
            return outcome.result(seconds)
        except (TimeoutError, requests.Timeout):
            raise ProviderDown(f"no answer within {seconds} seconds") from None
        except (OSError, ValueError, urllib3.exceptions.HTTPError) as error:
            raise ProviderDown(f"the connection failed ({type(error).__name__})") from None
        finally:
            self._finished = True
            for sock in self._sockets:
                with sock, contextlib.suppress(OSError):
                    sock.shutdown(socket.SHUT_RDWR)

    def _fetch(
        self, outcome: Future[requests.Response], request: requests.PreparedRequest, kwargs: dict[str, Any]
    ) -> None:
        try:
            with super().send(request, **kwargs) as response:
                if 300 <= response.status_code < 400:
                    raise ProviderDown(f"it answered with a redirect (HTTP {response.status_code})")
                body = bytearray()
                for chunk in response.iter_content(64 * 1024):
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise ProviderDown("its reply is larger than 1 MB")
                response._content = bytes(body)
            outcome.set_result(response)
        except Exception as error:
            outcome.set_exception(error)

    def get_connection_with_tls_context(self, *args: Any, **kwargs: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*args, **kwargs)
        adapter = self

        class WatchedConnection(pool.ConnectionCls):  # type: ignore[misc]
            def _new_conn(self) -> socket.socket:
                sock: socket.socket = super()._new_conn()
                if adapter._finished:
                    # Sent now, the request would spend a refresh token with nobody to read the reply.
                    sock.close()
                    raise TimeoutError
                adapter._sockets.append(sock.dup())
                return sock

        pool.ConnectionCls = WatchedConnection
        return pool


def as_https(url: str) -> str:
    """oauthlib refuses plain HTTP even on loopback, short of a process-wide switch, so it sees HTTPS."""
    return "https" + secure_url(url).removeprefix("https").removeprefix("http")


def bounded(session: SessionT, url: str) -> SessionT:
    """Prepare a session for one call to `as_https(url)`."""
    session.mount("https://", BoundedAdapter(plain_http=url.startswith("http:")))
    session.headers["User-Agent"] = "caipe-connections"
    return session


def no_auth(request: requests.PreparedRequest) -> requests.PreparedRequest:
    """Without an explicit `auth`, requests would add credentials from ~/.netrc."""
    return request


def to_reply(response: requests.Response) -> Reply:
    headers = {name.lower(): value for name, value in response.headers.items()}
    return Reply(response.status_code, headers, response.content)


def call(method: str, url: str, *, headers: dict[str, str] | None = None, **kwargs: Any) -> Reply:
    kwargs.setdefault("auth", no_auth)
    with bounded(requests.Session(), url) as session:
        all_headers = {"Accept": "application/json", **(headers or {})}
        return to_reply(session.request(method, as_https(url), headers=all_headers, **kwargs))
