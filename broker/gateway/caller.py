"""The caller's end of one ASGI request: what it sends, what it is sent, and whether it is still there."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, MutableMapping
from contextlib import asynccontextmanager
from typing import Any

from broker.gateway.errors import CallerGone

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Headers = list[tuple[bytes, bytes]]

# Most calls are over before this, and so never pay for a task that watches the caller.
_WATCH_AFTER_SECONDS = 0.1


class Caller:
    def __init__(self, scope: Message, receive: Receive, send: Send) -> None:
        self.scope, self._receive, self._send = scope, receive, send
        self.status = 0  # Set once the reply has begun.
        self.gone = False
        self.declared_length: int | None = None if scope["http_version"] == "2" else 0
        for name, value in scope["headers"]:
            if name == b"transfer-encoding":
                self.declared_length = None
                break
            if name == b"content-length" and value.isdigit():
                self.declared_length = int(value)
        self.has_more = self.declared_length != 0
        self._deadline: asyncio.Timeout | None = None
        self._patience = 0.0
        self._watcher: asyncio.TimerHandle | asyncio.Task[None] | None = None

    async def next_chunk(self) -> bytes:
        message = await self._receive()
        if message["type"] == "http.disconnect":
            self._hang_up()
            raise CallerGone
        self.has_more = message.get("more_body", False)
        self.note_progress()
        if not self.has_more:
            self.watch_for_hang_up()
        return bytes(message.get("body", b""))

    async def start_reply(self, status: int, headers: Headers) -> None:
        self.status = status
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def send_body(self, chunk: bytes, more: bool = False) -> None:
        await self._send({"type": "http.response.body", "body": chunk, "more_body": more})
        if more:
            self.note_progress()

    @asynccontextmanager
    async def until_silent_or_gone(self, seconds: float) -> AsyncIterator[None]:
        """Raises TimeoutError once nothing has moved for that long, or as soon as the caller hangs up."""
        try:
            async with asyncio.timeout(seconds) as self._deadline:
                self._patience = seconds
                if not self.has_more:
                    self.watch_for_hang_up()
                yield
        finally:
            self._deadline = None
            if self._watcher:
                self._watcher.cancel()

    def note_progress(self) -> None:
        if self._deadline and not self._deadline.expired():
            wait = 0 if self.gone else self._patience
            self._deadline.reschedule(asyncio.get_running_loop().time() + wait)

    def watch_for_hang_up(self) -> None:
        """Only once nothing else will read the body: the server reports both through one call."""
        if self._deadline and not self._watcher:
            self._watcher = asyncio.get_running_loop().call_later(_WATCH_AFTER_SECONDS, self._start_watching)

    def _start_watching(self) -> None:
        self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._hang_up()

    def _hang_up(self) -> None:
        self.gone = True
        self.note_progress()
