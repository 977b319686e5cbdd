"""Waiting for a person's answer."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from broker.models import ConsentRequest
from caipe_client import AsyncBroker, Broker, ConsentDeclined, ConsentRequired

pytestmark = pytest.mark.once


def wait_async(needed, **options):
    async def main():
        async with AsyncBroker() as broker:
            await broker.wait_for_consent(needed, **options)

    asyncio.run(main())


def wait_sync(needed, **options):
    with Broker() as broker:
        broker.wait_for_consent(needed, **options)


def refusal():
    with pytest.raises(ConsentRequired) as raised, Broker() as broker:
        broker.get_session(["repo"], user="alice")
    raised.value.reply = SimpleNamespace(json=lambda: {"consent_url": raised.value.consent_url})
    return raised.value


@pytest.mark.parametrize("wait", [wait_sync, wait_async])
def test_the_wait_ends_with_a_timeout_a_decline_or_an_approval(agent, alice, wait):
    needed = refusal()
    with pytest.raises(TimeoutError, match="not answered"):
        wait(needed, timeout=0.1)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(wait, needed, timeout=60)
        alice.decline(needed.reply)
        assert isinstance(waiting.exception(), ConsentDeclined)
        assert not isinstance(needed, ConsentDeclined) and isinstance(again := refusal(), ConsentDeclined)
        waiting = pool.submit(wait, again, timeout=60)
        alice.approve(again.reply)
        assert waiting.exception() is None


def test_a_purged_link_has_expired_and_an_outage_is_waited_out(agent):
    needed = refusal()
    ConsentRequest.objects.all().delete()
    with pytest.raises(TimeoutError, match="expired"):
        wait_sync(needed)
    agent.broker.stop()
    with pytest.raises(TimeoutError, match="not answered"):
        wait_sync(needed, timeout=0.1)
