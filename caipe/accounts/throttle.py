"""Limits on password guessing, counted in the database so that every process shares them."""

from datetime import timedelta

from django.conf import settings
from django.db.models import F
from django.http import HttpRequest
from django.utils import timezone
from django.utils.crypto import salted_hmac

from caipe.accounts.models import SignInAttempts

WINDOW = timedelta(minutes=15)
# The low limit is per address, so that one stranger cannot lock a person out from everywhere.
PER_ACCOUNT_AND_ADDRESS = 5
PER_ACCOUNT = 30


def client_address(request: HttpRequest) -> str:
    """Only the entries that the operator's own proxies added to X-Forwarded-For can be believed."""
    hops = [*request.META.get("HTTP_X_FORWARDED_FOR", "").split(","), request.META.get("REMOTE_ADDR", "")]
    return str(hops[max(0, len(hops) - 1 - settings.PROXY_COUNT)]).strip()


def _limits(request: HttpRequest, username: str) -> dict[str, int]:
    # Keyed hashes, since people sometimes type a password as their name.
    names = {repr((username, client_address(request))): PER_ACCOUNT_AND_ADDRESS, repr(username): PER_ACCOUNT}
    return {
        salted_hmac("sign-in", name, algorithm="sha256").hexdigest(): limit for name, limit in names.items()
    }


def admit(request: HttpRequest, username: str) -> timedelta | None:
    """Count an attempt before it is checked, so that parallel guesses count too. Past a limit, the wait."""
    now = timezone.now()
    for key, limit in _limits(request, username).items():
        row, _ = SignInAttempts.objects.get_or_create(key=key, defaults={"until": now + WINDOW})
        counter = SignInAttempts.objects.filter(key=key)
        counter.filter(until__lte=now).update(count=0, until=now + WINDOW)
        if not counter.filter(count__lt=limit).update(count=F("count") + 1):
            return row.until - now if row.until > now else WINDOW
    return None


def forgive(request: HttpRequest, username: str) -> None:
    SignInAttempts.objects.filter(key__in=list(_limits(request, username))).delete()
