"""One round of upkeep, and the timer that runs rounds in `caipe serve`."""

import logging
import threading
import time
from collections import Counter
from datetime import timedelta

from django import db
from django.conf import settings
from django.contrib.sessions.models import Session
from django.utils import timezone

from broker.models import ConsentRequest
from caipe.accounts.models import SignInAttempts
from connections import leases
from connections.upkeep import Work, purge, purge_expired, renew_idle_connections, retry_revocations

logger = logging.getLogger("caipe.upkeep")

RUNNING = "upkeep:running"
NOT_DUE = "upkeep:not-due"


def _tasks() -> Work:
    now = timezone.now()
    yield from renew_idle_connections()
    yield from retry_revocations()
    yield from purge_expired()
    yield from purge("consent links", ConsentRequest.objects.filter(expires_at__lt=now))
    yield from purge("browser sessions", Session.objects.filter(expire_date__lt=now))
    yield from purge("sign-in counters", SignInAttempts.objects.filter(until__lt=now))


def run_round() -> Counter[str] | None:
    """What was done; None if another process is in the middle of a round."""
    # Longer than any one piece of work, which makes at most three calls to a provider.
    lease = timedelta(seconds=30 + 4 * settings.PROVIDER_TIMEOUT)
    if not leases.claim(RUNNING, lease):
        return None
    done: Counter[str] = Counter()
    held_at = time.monotonic()
    try:
        for what, count in _tasks():
            done[what] += count
            if _shutting_down():
                break
            if time.monotonic() - held_at > 5:
                leases.hold(RUNNING, lease)
                held_at = time.monotonic()
    finally:
        leases.hold(RUNNING, timedelta())
    return done


def summary(done: Counter[str]) -> str:
    return ", ".join(f"{what}: {count}" for what, count in done.items()) or "nothing was due"


def start_timer() -> None:
    """Not a daemon thread: a shutdown must wait for a refresh in flight, or its new token would be lost."""
    if settings.UPKEEP_SECONDS:
        threading.Thread(target=_run_on_a_timer, name="upkeep", daemon=False).start()


def _shutting_down() -> bool:
    return not threading.main_thread().is_alive()


def _run_on_a_timer() -> None:
    interval = settings.UPKEEP_SECONDS
    while True:
        threading.main_thread().join(interval)
        if _shutting_down():
            return
        try:
            if leases.claim(NOT_DUE, timedelta(seconds=interval * 0.9)) and (done := run_round()):
                logger.info("Upkeep: %s", summary(done))
        except Exception:
            logger.exception("Upkeep failed, and will run again in %d seconds", interval)
        finally:
            db.connections.close_all()
