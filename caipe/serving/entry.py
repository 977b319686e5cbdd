"""The one ASGI entry: the gateway's calls stay on the event loop, and all else goes to Django."""

import asyncio
import contextlib
import json
import logging
import signal
import threading
import time
from typing import Any

from django.core.handlers.wsgi import WSGIHandler

from broker.gateway import passage, reply_headers, trail, upstream
from broker.gateway.caller import Caller, Message, Receive, Send
from broker.gateway.errors import CallerGone, ReplyBroken
from broker.issuing import gateway_tokens
from caipe.routing.error_responses import refusal_for_failure
from caipe.routing.middleware import observe
from caipe.serving.bridge import Bridge
from connections import metrics
from connections.concurrency.shutdown import unfinished_work
from connectors.errors import Refusal

logger = logging.getLogger("broker.gateway")

_CALLER_HUNG_UP = 499


class Entry:
    def __init__(self) -> None:
        self._django = Bridge(WSGIHandler())

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await _live(receive, send)
        elif scope["type"] == "http":
            caller = Caller(scope, receive, send)
            serve = (
                _serve_gateway if scope["path"].startswith(gateway_tokens.PATH_PREFIX) else self._django.serve
            )
            with contextlib.suppress(CallerGone):
                await serve(caller)


async def _live(receive: Receive, send: Send) -> None:
    await receive()
    drained = asyncio.Event()
    _notice_stop_signals(drained)
    await send({"type": "lifespan.startup.complete"})
    await receive()
    drained.set()
    await asyncio.to_thread(unfinished_work.finish)
    await trail.batch.save()
    await upstream.close()
    await send({"type": "lifespan.shutdown.complete"})


def _notice_stop_signals(drained: asyncio.Event) -> None:
    """A server tells the app only once open requests have ended. Refreshes begun until then could be cut off."""
    if threading.current_thread() is not threading.main_thread():
        return
    loop, servers_own = asyncio.get_running_loop(), signal.getsignal(signal.SIGTERM)
    if not callable(servers_own):
        return

    def explain_wait() -> None:
        if not drained.is_set():
            logging.getLogger("caipe.shutdown").warning("Stopping once the requests that are open have ended")

    def stop(*details: Any) -> None:
        unfinished_work.begin_ending()
        loop.call_soon_threadsafe(loop.call_later, 1, explain_wait)
        servers_own(*details)

    signal.signal(signal.SIGTERM, stop)


async def _serve_gateway(caller: Caller) -> None:
    started, scope = time.perf_counter(), caller.scope
    try:
        await passage.serve(caller)
    except Refusal as refusal:
        await _refuse(caller, refusal)
    except (CallerGone, ReplyBroken):
        raise
    except Exception as error:
        if caller.status:
            raise
        logger.exception("A gateway call failed")
        await _refuse(caller, refusal_for_failure(error))
    finally:
        path, status = gateway_tokens.hidden(scope["path"]), caller.status or _CALLER_HUNG_UP
        observe(scope["method"], path, "/v1/gateway", status, time.perf_counter() - started)


async def _refuse(caller: Caller, refusal: Refusal) -> None:
    metrics.refusals.labels(refusal.code).inc()
    waits_to_be_asked = any(name == b"expect" for name, _ in caller.scope["headers"])
    if not waits_to_be_asked:
        await caller.drain()
    headers = {"content-type": "application/json", "x-caipe-error": refusal.code, **refusal.headers}
    encoded = [(name.encode(), value.encode()) for name, value in headers.items()]
    await caller.start_reply(refusal.status, encoded + reply_headers.OURS)
    # Most SDKs show a `message`.
    await caller.send_body(json.dumps(refusal.body() | {"message": refusal.message}).encode())
