"""Django's ordinary handler behind the ASGI entry, on threads that share a few database connections.

Django's own ASGI handler spends a new thread on each request, and general bridges cross between threads for each
piece of a body. Bodies here are small, so each request crosses once.
"""

import asyncio
import io
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, cast
from urllib.parse import unquote_to_bytes

from django.conf import settings

from broker.gateway.caller import Caller, Message
from broker.gateway.threads import run_in
from caipe.routing.error_responses import DatabaseUnavailable, in_form_for
from caipe.serving.shortcuts import Answer, refusal_answer, try_shortcut
from connections.concurrency.desks import Desks, provider_desks
from connections.concurrency.job_threads import JobThreads
from connections.storage.raw_sql import ON_SQLITE
from connections.storage.turns import in_turn

REQUEST_DESKS = 10
# Only a database that hangs keeps a request from a desk for so long.
LONGEST_QUEUE_SECONDS = 10
_AGENTS_PREFIXES = ("/v1/", "/oauth/")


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
        await caller.send_body(content)

    async def _answer_in_time(self, scope: Message, body: bytes, length: int) -> Answer:
        """A request that has queued too long is dropped. One from an agent is also given up on, though it runs on."""
        unclaimed = threading.Lock()

        def respond() -> Answer | None:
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
            return cast(Answer, await outcome)
        finally:
            timers[-1].cancel()

    def _respond(self, scope: Message, body: bytes, length: int) -> Answer:
        environ = _environ(scope, body, length)
        with in_turn() if ON_SQLITE and scope["path"].startswith(_AGENTS_PREFIXES) else nullcontext():
            shortcut = try_shortcut(environ, body) if length <= settings.DATA_UPLOAD_MAX_MEMORY_SIZE else None
            return shortcut or self._through_django(environ)

    def _through_django(self, environ: dict[str, Any]) -> Answer:
        started: list[Any] = []
        response = self._application(environ, lambda *start: started.extend(start))
        try:
            content = b"".join(response)
        finally:
            response.close()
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
