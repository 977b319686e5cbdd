"""The caller's end of one ASGI request: what it sends, what it is sent, and whether it is still there."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, MutableMapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from broker.gateway.errors import CallerGone

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Headers = list[tuple[bytes, bytes]]

# Most calls are over before the first look, and so never pay for a task that watches the caller.
_LOOK_EVERY_SECONDS = 0.2
_DRAIN_SECONDS = 1


class Caller:
    def __init__(self, scope: Message, receive: Receive, send: Send) -> None:
        self.scope, self._receive, self._send = scope, receive, send
        self.status = 0  # Set once the reply has begun.
        self.gone = False
        self.body_abandoned = False  # Nothing will read the rest of it.
        self.declared_length: int | None = None if scope["http_version"] == "2" else 0
        for name, value in scope["headers"]:
            if name == b"transfer-encoding":
                self.declared_length = None
                break
            if name == b"content-length" and value.isdigit():
                self.declared_length = int(value)
        self.has_more = self.declared_length != 0
        self._last_progress = 0.0
        self._watcher: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def next_chunk(self) -> bytes:
        message = await self._receive()
        if message["type"] == "http.disconnect":
            self.gone = True
            raise CallerGone
        self.has_more = message.get("more_body", False)
        self.note_progress()
        return bytes(message.get("body", b""))

    async def drain(self) -> None:
        """Before an early reply: a client that is still sending would see only the connection break."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                while self.has_more:
                    await self.next_chunk()

    async def start_reply(self, status: int, headers: Headers) -> None:
        self.status = status
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def send_body(self, chunk: bytes, more: bool = False) -> None:
        await self._send({"type": "http.response.body", "body": chunk, "more_body": more})
        if more:
            self.note_progress()

    @asynccontextmanager
    async def until_silent_or_gone(self, seconds: float) -> AsyncIterator[None]:
        """Raises TimeoutError once nothing has moved for that long, or soon after the caller hangs up."""
        try:
            async with asyncio.timeout(None) as deadline:
                self.note_progress()
                self._look_later(deadline, seconds)
                yield
        finally:
            if self._timer:
                self._timer.cancel()
            if self._watcher:
                self._watcher.cancel()

    def note_progress(self) -> None:
        self._last_progress = time.monotonic()

    def _look_later(self, deadline: asyncio.Timeout, patience: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(
            _LOOK_EVERY_SECONDS, self._look, deadline, patience
        )

    def _look(self, deadline: asyncio.Timeout, patience: float) -> None:
        if self.gone or time.monotonic() - self._last_progress > patience:
            deadline.reschedule(0)
            return
        # Not while anything else reads the body: the server reports both through one call.
        if not self._watcher and (self.body_abandoned or not self.has_more):
            self._watcher = asyncio.create_task(self._watch())
        self._look_later(deadline, patience)

    async def _watch(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.gone = True
