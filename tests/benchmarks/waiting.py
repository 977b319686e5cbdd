"""What a slow provider costs: a burst of expired tokens against one of valid tokens, and a round of upkeep."""

import asyncio
import time
from statistics import mean, median

import aiohttp
import requests

from tests.benchmarks import upkeep
from tests.benchmarks.seed import CUSTOM_SCOPE
from tests.benchmarks.slow_provider import SECONDS

USERS, AT_ONCE = 240, 120
PROBE_EVERY_SECONDS = 0.05
EXPIRE = f"""
from datetime import timedelta
from django.utils.timezone import now
users = list(User.objects.filter(username__in=[f"user{{n}}" for n in range({USERS})]))
Connection.objects.filter(user__in=users).update(expires_at=now(), issued_at=now() - timedelta(hours=1))
"""


async def burst(site):
    """Its seconds, and the waits of unrelated requests that were sent at a steady rate meanwhile."""
    headers, turns = {"X-API-Key": site.seeded["key"]}, asyncio.Semaphore(AT_ONCE)
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(site.deployment.url, connector=connector, headers=headers) as client:

        async def ask(body):
            started = time.monotonic()
            async with client.post("/v1/agent-sessions", json=body) as reply:
                text = await reply.text()
                assert reply.status == 201, text
            return time.monotonic() - started

        async def ask_for(user):
            async with turns:
                await ask({"user": f"user{user}", "scopes": ["repo"]})

        started, probes = time.monotonic(), []
        everyone = asyncio.gather(*map(ask_for, range(USERS)))
        while not (await asyncio.wait([everyone], timeout=PROBE_EVERY_SECONDS))[0]:
            probes.append(asyncio.create_task(ask({"scopes": [CUSTOM_SCOPE]})))
        seconds = time.monotonic() - started
        await everyone
        waits = await asyncio.gather(*probes)
    return {"seconds": seconds, "mean": mean(waits), "longest": max(waits)}


def check_one_refresh_each(site, count):
    seen = requests.get(site.url_of("slow")).json()
    assert seen == {"refreshes": count, "tokens": count}, seen


def measure(site, rounds):
    asyncio.run(burst(site))
    pairs = []
    for _ in range(rounds):
        valid = asyncio.run(burst(site))
        site.deployment.command("shell", "-c", EXPIRE)
        pairs.append((valid, asyncio.run(burst(site))))
        check_one_refresh_each(site, USERS)
    print(f"\n| Burst of {USERS} | Seconds | Unrelated request, mean ms | Longest ms |\n|---|--:|--:|--:|")
    for name, runs in zip(("Valid tokens", "Expired tokens"), zip(*pairs, strict=True), strict=True):
        seconds, usual, longest = (median(run[figure] for run in runs) for figure in runs[0])
        print(f"| {name} | {seconds:.2f} | {usual * 1000:.0f} | {longest * 1000:.0f} |")

    site.server.stop()  # Or its own upkeep could take the round.
    site.deployment.command("shell", "-c", f"{upkeep.ALL_DUE}; Lease.objects.all().delete()")
    seconds, _ = upkeep.timed(site.deployment, ["maintain"], f"connections renewed: {site.count}")
    check_one_refresh_each(site, site.count)
    print(
        f"\n`maintain` renewed {site.count:,} connections in {seconds:.1f} s. No token was presented twice."
    )
    return {
        "expired_burst_vs_valid": median(
            late["seconds"] / (valid["seconds"] + SECONDS) for valid, late in pairs
        ),
        "unrelated_wait_vs_valid": median(late["longest"] / valid["longest"] for valid, late in pairs),
        "maintain_vs_one_at_a_time": site.count * SECONDS / seconds,
    }
