"""Django's ordinary handler behind the ASGI entry, on threads that share a few database connections.

Django's own ASGI handler spends a new thread on each request, and general bridges cross between threads for each
piece of a body. Bodies here are small, so each request crosses once. A streamed reply crosses again for each quarter
of a megabyte, and holds no thread or database connection in between.
"""

import asyncio
import io
import sys
import threading
from collections.abc import Callable
from contextlib import closing, nullcontext
from typing import Any, cast
from urllib.parse import unquote_to_bytes

from django.conf import settings

from broker.gateway.caller import Caller, Headers, Message
from broker.gateway.errors import CallerGone, ReplyBroken
from broker.gateway.threads import run_in
from caipe.routing.error_responses import DatabaseUnavailable, in_form_for
from caipe.serving.shortcuts import refusal_answer, try_shortcut
from connections.concurrency.desks import Desks, provider_desks
from connections.concurrency.job_threads import JobThreads
from connections.storage.raw_sql import ON_SQLITE
from connections.storage.turns import in_turn

REQUEST_DESKS = 10
# Only a database that hangs keeps a request from a desk for so long.
LONGEST_QUEUE_SECONDS = 10
_AGENTS_PREFIXES = ("/v1/", "/oauth/")
_PIECE_BYTES = 256 * 1024
_STALLED_READER_SECONDS = 120


class _Stream:
    """The body of a streaming response."""

    def __init__(self, response: Any) -> None:
        self._response, self._chunks = response, iter(response)
        self.has_ended = False

    def next_piece(self) -> bytes:
        piece = bytearray()
        for chunk in self._chunks:
            piece += chunk
            if len(piece) >= _PIECE_BYTES:
                return bytes(piece)
        self.close()
        return bytes(piece)

    def close(self) -> None:
        self.has_ended = True
        self._response.close()


_Reply = tuple[int, Headers, bytes | _Stream]


class Bridge:
    def __init__(self, wsgi_application: Callable[..., Any]) -> None:
        self._application = wsgi_application
        self._threads = JobThreads("django", Desks(REQUEST_DESKS), provider_desks)

    async def serve(self, caller: Caller) -> None:
        limit, body = settings.DATA_UPLOAD_MAX_MEMORY_SIZE, bytearray()
        # One that is too large is left unread, and the middleware refuses it by its length.
        while caller.has_more and max(len(body), caller.declared_length or 0) <= limit:
            body += await caller.next_chunk()
        length = caller.declared_length or len(body)
        try:
            status, headers, content = await self._answer_in_time(caller.scope, bytes(body), length)
        except TimeoutError:
            status, headers, content = refusal_answer(
                in_form_for(caller.scope["path"], DatabaseUnavailable())
            )
        await caller.start_reply(status, headers)
        await (caller.send_body(content) if isinstance(content, bytes) else self._stream(caller, content))

    async def _stream(self, caller: Caller, stream: _Stream) -> None:
        """A failure leaves the reply unfinished, so that half an export cannot pass for a whole one."""
        reading = None
        try:
            async with caller.until_silent_or_gone(_STALLED_READER_SECONDS):
                while not stream.has_ended:
                    reading = run_in(self._threads, stream.next_piece)
                    piece = await asyncio.shield(reading)
                    await caller.send_body(piece, more=not stream.has_ended)
        except TimeoutError:
            raise (CallerGone if caller.gone else ReplyBroken) from None
        finally:
            if reading and not stream.has_ended:
                await asyncio.wait([reading])
                await run_in(self._threads, stream.close)

    async def _answer_in_time(self, scope: Message, body: bytes, length: int) -> _Reply:
        """A request that has queued too long is dropped. One from an agent is also given up on, though it runs on."""
        unclaimed = threading.Lock()

        def respond() -> _Reply | None:
            return self._respond(scope, body, length) if unclaimed.acquire(blocking=False) else None

        outcome = run_in(self._threads, respond)

        def give_up(even_if_begun: bool) -> None:
            if (unclaimed.acquire(blocking=False) or even_if_begun) and not outcome.done():
                outcome.set_exception(TimeoutError())
            elif scope["path"].startswith(_AGENTS_PREFIXES) and not even_if_begun:
                timers.append(loop.call_later(2 * settings.PROVIDER_TIMEOUT, give_up, True))

        loop = asyncio.get_running_loop()
        timers = [loop.call_later(LONGEST_QUEUE_SECONDS, give_up, False)]
        try:
            return cast(_Reply, await outcome)
        finally:
            timers[-1].cancel()

    def _respond(self, scope: Message, body: bytes, length: int) -> _Reply:
        environ = _environ(scope, body, length)
        with in_turn() if ON_SQLITE and scope["path"].startswith(_AGENTS_PREFIXES) else nullcontext():
            shortcut = try_shortcut(environ, body) if length <= settings.DATA_UPLOAD_MAX_MEMORY_SIZE else None
            return shortcut or self._through_django(environ)

    def _through_django(self, environ: dict[str, Any]) -> _Reply:
        started: list[Any] = []
        response = self._application(environ, lambda *start: started.extend(start))
        content: bytes | _Stream
        if response.streaming:
            content = _Stream(response)
        else:
            with closing(response):
                content = b"".join(response)
        headers = [(name.encode("latin-1"), value.strip().encode("latin-1")) for name, value in started[1]]
        return int(started[0][:3]), headers, content


def _environ(scope: Message, body: bytes, length: int) -> dict[str, Any]:
    server = scope.get("server") or ("localhost", 80)
    environ = {
        "REQUEST_METHOD": scope["method"],
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote_to_bytes(scope["raw_path"]).decode("latin-1"),
        "QUERY_STRING": scope["query_string"].decode("latin-1"),
        "CONTENT_LENGTH": str(length),
        "SERVER_NAME": server[0],
        "SERVER_PORT": str(server[1]),
        "SERVER_PROTOCOL": f"HTTP/{scope['http_version']}",
        "REMOTE_ADDR": (scope.get("client") or [""])[0],
        "wsgi.url_scheme": scope["scheme"],
        "wsgi.input": io.BytesIO(body),
        "wsgi.errors": sys.stderr,
    }
    for raw_name, raw_value in scope["headers"]:
        name, value = raw_name.decode("latin-1").upper(), raw_value.decode("latin-1")
        # With an underscore, a header could pass for one that a proxy in front sets or removes.
        if "_" in name or name == "CONTENT-LENGTH":
            continue
        key = "CONTENT_TYPE" if name == "CONTENT-TYPE" else "HTTP_" + name.replace("-", "_")
        separator = "; " if name == "COOKIE" else ","
        environ[key] = environ[key] + separator + value if key in environ else value
    return environ
