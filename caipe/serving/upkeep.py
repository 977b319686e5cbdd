"""One round of upkeep, and the timer that runs rounds in `caipe serve`."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from datetime import timedelta

from django import db
from django.conf import settings
from django.contrib.sessions.models import Session
from django.utils import timezone

from broker.models import ConsentRequest, ExchangedToken
from caipe.accounts.models import SignInAttempts
from connections import leases
from connections.concurrency.shutdown import unfinished_work
from connections.token_care import revocations
from connections.upkeep import purge, purge_expired, renew_idle_connections, retry_revocations

logger = logging.getLogger("caipe.upkeep")

RUNNING = "upkeep:running"
NOT_DUE = "upkeep:not-due"
_PAUSE_SECONDS = 5


def _tasks() -> Generator[tuple[str, int], None, None]:
    now = timezone.now()
    yield from renew_idle_connections()
    yield from purge_expired()
    yield from purge("consent links", ConsentRequest.objects.filter(expires_at__lt=now))
    yield from purge("exchange records", ExchangedToken.objects.filter(expires_at__lt=now))
    yield from purge("browser sessions", Session.objects.filter(expire_date__lt=now))
    yield from purge("sign-in counters", SignInAttempts.objects.filter(until__lt=now))


def run_round(
    report: Callable[[Counter[str]], None] = lambda done: None, revoke: bool = True
) -> Counter[str] | None:
    """What was done; None if another process is in the middle of a round, and nothing was left to revoke.

    Revocations come first, and again every few seconds, so that they never queue behind renewals.
    """
    done = _revoke_what_is_due() if revoke else Counter[str]()
    # Longer than any one piece of work, which makes at most three calls to a provider.
    lease = timedelta(seconds=30 + 4 * settings.PROVIDER_TIMEOUT)
    if not leases.claim(RUNNING, lease):
        return done or None
    held_at = time.monotonic()
    try:
        with closing(_tasks()) as tasks:
            for what, count in tasks:
                done[what] += count
                report(done)
                if time.monotonic() - held_at > _PAUSE_SECONDS:
                    leases.hold(RUNNING, lease)
                    done.update(_revoke_what_is_due() if revoke else ())
                    held_at = time.monotonic()
    finally:
        leases.hold(RUNNING, timedelta())
    return done


def _revoke_what_is_due() -> Counter[str]:
    done = Counter[str]()
    for what, count in retry_revocations():
        done[what] += count
    return done


def summary(done: Counter[str]) -> str:
    return ", ".join(f"{what}: {count}" for what, count in done.items()) or "nothing was due"


def start_timer() -> None:
    """Revocations have a thread of their own, which a backlog of renewals cannot hold up."""
    if settings.UPKEEP_SECONDS:
        for task, wake in ((_renew_in_turn, threading.Event()), (_revoke_what_is_due, revocations.came_due)):
            threading.Thread(target=_repeat, args=(task, wake), name="upkeep", daemon=True).start()


def _renew_in_turn() -> Counter[str] | None:
    is_our_turn = leases.claim(NOT_DUE, timedelta(seconds=settings.UPKEEP_SECONDS * 0.9))
    return run_round(revoke=False) if is_our_turn else None


def _repeat(task: Callable[[], Counter[str] | None], wake: threading.Event) -> None:
    while True:
        wake.wait(settings.UPKEEP_SECONDS)
        wake.clear()
        if unfinished_work.is_ending:
            return
        with unfinished_work:
            try:
                if done := task():
                    logger.info("Upkeep: %s", summary(done))
            except Exception:
                logger.exception("Upkeep failed, and will run again in %d seconds", settings.UPKEEP_SECONDS)
            finally:
                db.connections.close_all()
