"""Limits on one worker's calls in flight."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from django.conf import settings

from broker.gateway.errors import TooManyCalls

_in_flight: Counter[tuple[str, ...]] = Counter()


@contextmanager
def slot(provider: str, agent_id: str) -> Iterator[None]:
    """An agent's calls count at each provider apart, so that one which hangs stops none of its other work."""
    everyones, agents = (provider,), (provider, agent_id)
    if _in_flight[agents] >= settings.GATEWAY_CALLS_PER_AGENT:
        raise _full(f"This agent has {_in_flight[agents]} calls waiting on {provider}", "AGENT")
    if _in_flight[everyones] >= settings.GATEWAY_CALLS_PER_PROVIDER:
        raise _full(f"{_in_flight[everyones]} calls are waiting on {provider}", "PROVIDER")
    _in_flight[everyones] += 1
    _in_flight[agents] += 1
    try:
        yield
    finally:
        _in_flight[everyones] -= 1
        _in_flight[agents] -= 1


def _full(cause: str, kind: str) -> TooManyCalls:
    return TooManyCalls(
        f"{cause}, the most that CAIPE_GATEWAY_CALLS_PER_{kind} allows. Nothing was sent; try again shortly.",
        headers={"Retry-After": "1"},
    )
