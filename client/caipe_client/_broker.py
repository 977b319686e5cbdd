"""The sync and the async client. They differ only in how they wait."""

import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, Self, TypedDict, Unpack

import anyio
import httpx2

from caipe_client import _protocol as protocol
from caipe_client._cache import SessionCache
from caipe_client._consent import DEFAULT_WAIT, ConsentWait
from caipe_client._errors import BrokerUnavailable, ConsentRequired
from caipe_client._protocol import Ask, Call, Delivery, Requirement, ScopeCheck, Session, User

# Longer than the broker may wait for a provider.
DEFAULT_TIMEOUT = 20.0


class SessionOptions(TypedDict, total=False):
    user: User | None  # Needed for provider scopes, and not allowed for custom ones.
    user_token: str | None  # In place of `user`, for an agent that must show the person's own token.
    provider_name: str | None
    audience: str | None
    ttl_seconds: int | None
    delivery: Delivery | None  # "gateway" sends the calls through the broker.
    read_only: bool | None


class Broker:
    """One agent's client; safe to share between threads. The defaults are CAIPE_URL and CAIPE_AGENT_KEY."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        allow_http: bool = False,
    ) -> None:
        self._http = httpx2.Client(**protocol.client_options(url, api_key, timeout, allow_http))
        self._cache = SessionCache()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def get_session(
        self,
        scopes: Requirement,
        *,
        reuse: bool = True,
        rejected: Session | None = None,
        **options: Unpack[SessionOptions],
    ) -> Session:
        """A session, from the cache if `reuse`. `rejected` is an earlier one whose token met a 401."""
        ask = Ask(protocol.as_items(scopes), **options)
        self._cache.drop(rejected)
        if reuse and (cached := self._cache.get(ask)):
            return cached
        session = protocol.read_session(self._send(protocol.open_call(ask, rejected)))
        return self._cache.put(ask, session) if reuse else session

    @contextmanager
    def session(
        self, scopes: Requirement, *, reuse: bool = True, **options: Unpack[SessionOptions]
    ) -> Iterator[Session]:
        """A session for the block. It is kept for the next block, or with `reuse=False` closed at the end."""
        session = self.get_session(scopes, reuse=reuse, **options)
        try:
            yield session
        finally:
            if not reuse:
                with suppress(BrokerUnavailable):  # It expires by itself.
                    self.close_session(session)

    def close_session(self, session: Session | str) -> None:
        self._cache.drop(session)
        self._send(protocol.session_call("DELETE", session))

    def is_active(self, session: Session | str) -> bool:
        return bool(self._send(protocol.session_call("GET", session))["active"])

    def check(
        self,
        requirements: Mapping[str, Requirement],
        *,
        user: User | None = None,
        provider_name: str | None = None,
        delivery: Delivery | None = None,
        read_only: bool | None = None,
        user_token: str | None = None,
    ) -> dict[str, ScopeCheck]:
        """For each named requirement, whether a session would be granted."""
        call = protocol.check_call(requirements, user, provider_name, delivery, read_only, user_token)
        return protocol.read_checks(self._send(call))

    def wait_for_consent(self, needed: ConsentRequired, *, timeout: float = DEFAULT_WAIT) -> None:
        """Return when it is time to ask for the session again. Raises ConsentDeclined or TimeoutError."""
        wait = ConsentWait(needed, timeout)
        while True:
            with wait.polling():
                if wait.is_over(self._send(wait.call)):
                    return
            time.sleep(wait.next_pause())

    def _send(self, call: Call) -> dict[str, Any]:
        try:
            return protocol.read_reply(self._http.request(call.method, call.path, json=call.body))
        except httpx2.RequestError as error:
            raise protocol.unreachable(error) from error


class AsyncBroker:
    """`Broker`, for async code."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        allow_http: bool = False,
    ) -> None:
        self._http = httpx2.AsyncClient(**protocol.client_options(url, api_key, timeout, allow_http))
        self._cache = SessionCache()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def get_session(
        self,
        scopes: Requirement,
        *,
        reuse: bool = True,
        rejected: Session | None = None,
        **options: Unpack[SessionOptions],
    ) -> Session:
        ask = Ask(protocol.as_items(scopes), **options)
        self._cache.drop(rejected)
        if reuse and (cached := self._cache.get(ask)):
            return cached
        session = protocol.read_session(await self._send(protocol.open_call(ask, rejected)))
        return self._cache.put(ask, session) if reuse else session

    @asynccontextmanager
    async def session(
        self, scopes: Requirement, *, reuse: bool = True, **options: Unpack[SessionOptions]
    ) -> AsyncIterator[Session]:
        session = await self.get_session(scopes, reuse=reuse, **options)
        try:
            yield session
        finally:
            if not reuse:
                with suppress(BrokerUnavailable):
                    await self.close_session(session)

    async def close_session(self, session: Session | str) -> None:
        self._cache.drop(session)
        await self._send(protocol.session_call("DELETE", session))

    async def is_active(self, session: Session | str) -> bool:
        return bool((await self._send(protocol.session_call("GET", session)))["active"])

    async def check(
        self,
        requirements: Mapping[str, Requirement],
        *,
        user: User | None = None,
        provider_name: str | None = None,
        delivery: Delivery | None = None,
        read_only: bool | None = None,
        user_token: str | None = None,
    ) -> dict[str, ScopeCheck]:
        call = protocol.check_call(requirements, user, provider_name, delivery, read_only, user_token)
        return protocol.read_checks(await self._send(call))

    async def wait_for_consent(self, needed: ConsentRequired, *, timeout: float = DEFAULT_WAIT) -> None:
        wait = ConsentWait(needed, timeout)
        while True:
            with wait.polling():
                if wait.is_over(await self._send(wait.call)):
                    return
            await anyio.sleep(wait.next_pause())

    async def _send(self, call: Call) -> dict[str, Any]:
        try:
            return protocol.read_reply(await self._http.request(call.method, call.path, json=call.body))
        except httpx2.RequestError as error:
            raise protocol.unreachable(error) from error
