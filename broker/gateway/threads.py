"""Where the gateway's blocking work runs, so that none of it holds up the event loop or the pages' threads."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from django import db

from connections.storage.reconnecting import reconnecting
from connections.token_care.provider_slots import SLOTS

T = TypeVar("T")

# Apart, so that a database that is slow to write does not stop reads.
_readers = ThreadPoolExecutor(4, "gateway-read")
_writers = ThreadPoolExecutor(2, "gateway-write")


def run_in(pool: ThreadPoolExecutor, work: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
    """`run_in_executor` at less cost: work that has been handed over is done even if its caller stops waiting."""
    loop = asyncio.get_running_loop()
    outcome: asyncio.Future[T] = loop.create_future()

    def settle(set_outcome: Callable[[Any], None], value: Any) -> None:
        if not outcome.cancelled():
            set_outcome(value)

    def job() -> None:
        try:
            result = work(*arguments)
        except Exception as error:
            loop.call_soon_threadsafe(settle, outcome.set_exception, error)
        else:
            loop.call_soon_threadsafe(settle, outcome.set_result, result)

    pool.submit(job)
    return outcome


async def read(work: Callable[..., T], *arguments: Any) -> T:
    return await run_in(_readers, reconnecting, work, *arguments)


async def write(work: Callable[..., T], *arguments: Any) -> T:
    return await run_in(_writers, reconnecting, work, *arguments)


async def call_provider(provider: str, work: Callable[..., T], *arguments: Any) -> T:
    return await run_in(_pool_of(provider), _closing, work, *arguments)


@cache
def _pool_of(provider: str) -> ThreadPoolExecutor:
    """One thread more than may call or wait, to turn the queue away when the provider hangs."""
    return ThreadPoolExecutor(2 * SLOTS + 1, f"gateway-{provider}")


def _closing(work: Callable[..., T], *arguments: Any) -> T:
    try:
        return work(*arguments)
    finally:
        db.connections.close_all()
