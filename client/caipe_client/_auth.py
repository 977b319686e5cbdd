from collections.abc import AsyncGenerator, Generator
from typing import Any, Unpack

import anyio.to_thread
import httpx2

from caipe_client._broker import AsyncBroker, Broker, SessionOptions
from caipe_client._protocol import Requirement, Session


def _rejects(response: Any, session: Session) -> bool:
    """After a redirect to another host the token is gone from the request, and that host's 401 is not about it."""
    if session.token_type == "gateway" and "X-CAIPE-Error" not in response.headers:
        return False  # The provider's own 401, about which the gateway has done what can be done.
    sent = response.request.headers.get("Authorization")
    return bool(response.status_code == 401 and sent == session.headers["Authorization"])


class BrokerAuth(httpx2.Auth):
    """The `auth` of an httpx2 or requests call. After a 401 it gets a new token and tries once more."""

    def __init__(
        self, broker: Broker | AsyncBroker, scopes: Requirement, **options: Unpack[SessionOptions]
    ) -> None:
        self._broker, self._scopes, self._options = broker, scopes, options

    def _session(self, rejected: Session | None = None) -> Session:
        if not isinstance(self._broker, Broker):
            raise TypeError("A sync HTTP client needs a Broker, not an AsyncBroker.")
        return self._broker.get_session(self._scopes, rejected=rejected, **self._options)

    async def _async_session(self, rejected: Session | None = None) -> Session:
        if isinstance(self._broker, Broker):
            return await anyio.to_thread.run_sync(self._session, rejected)
        return await self._broker.get_session(self._scopes, rejected=rejected, **self._options)

    def sync_auth_flow(self, request: httpx2.Request) -> Generator[httpx2.Request, httpx2.Response, None]:
        request.read()  # So that the body can be sent again.
        request.headers.update((session := self._session()).headers)
        if _rejects((yield request), session):
            request.headers.update(self._session(session).headers)
            yield request

    async def async_auth_flow(
        self, request: httpx2.Request
    ) -> AsyncGenerator[httpx2.Request, httpx2.Response]:
        await request.aread()
        request.headers.update((session := await self._async_session()).headers)
        if _rejects((yield request), session):
            request.headers.update((await self._async_session(session)).headers)
            yield request

    def __call__(self, request: Any) -> Any:
        """The protocol of requests."""
        request.headers.update((session := self._session()).headers)

        def retry_once(response: Any, **options: Any) -> Any:
            sent = response.request
            if not _rejects(response, session) or not isinstance(sent.body, str | bytes | None):
                return response
            response.close()
            again = sent.copy()
            again.headers.update(self._session(session).headers)
            return response.connection.send(again, **options)

        if hasattr(request, "register_hook"):
            request.register_hook("response", retry_once)
        return request
