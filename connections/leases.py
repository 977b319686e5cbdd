"""Names that only one process may hold at a time, on any database and across replicas."""

from datetime import timedelta

from django.db import IntegrityError, transaction
from django.utils import timezone

from connections.models import Lease


def claim(name: str, duration: timedelta) -> bool:
    """Take the name unless someone holds it. It is freed by time alone, so a crash cannot keep it."""
    now = timezone.now()
    if Lease.objects.filter(pk=name, until__lte=now).update(until=now + duration):
        return True
    try:
        with transaction.atomic():
            Lease.objects.create(name=name, until=now + duration)
    except IntegrityError:
        return False
    return True


def hold(name: str, duration: timedelta) -> None:
    """Set how much longer a name that this process holds stays taken."""
    Lease.objects.filter(pk=name).update(until=timezone.now() + duration)
