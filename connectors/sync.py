"""Making `oauth_connectors` mirror the configuration."""

from typing import Any

from django.conf import settings
from django.dispatch import Signal

from connectors.models import Connector
from connectors.provider import Provider

# Sent after every sync, for whatever caches connectors.
synced = Signal()


def sync_connectors() -> dict[str, str]:
    """Add, update and disable rows; never delete one. Returns what happened, by provider key."""
    outcomes = {}
    for key, provider in settings.CONNECTORS.items():
        wanted = mirrored_fields(provider)
        row, created = Connector.objects.get_or_create(provider=key, defaults=wanted)
        if created:
            outcomes[key] = "added"
        elif any(getattr(row, field) != value for field, value in wanted.items()):
            Connector.objects.filter(pk=key).update(**wanted)
            outcomes[key] = _describe_change(row, list(provider.allowed_scopes))
        else:
            outcomes[key] = "unchanged"
    for row in Connector.objects.filter(enabled=True).exclude(pk__in=list(settings.CONNECTORS)):
        Connector.objects.filter(pk=row.pk).update(enabled=False)
        outcomes[row.pk] = "disabled (no longer configured; its connections are kept)"
    synced.send(None)
    return outcomes


def mirrored_fields(provider: Provider) -> dict[str, Any]:
    return {
        "name": provider.name,
        "enabled": True,
        "scopes": list(provider.allowed_scopes),
        "optional_scopes": list(provider.optional_scopes) or None,
        "known_scopes": sorted(provider.known_scopes),
    }


def add_missing(key: str) -> None:
    """Unlike a sync, this is safe from a shell that has only some of the server's connectors configured."""
    if Connector.objects.get_or_create(provider=key, defaults=mirrored_fields(settings.CONNECTORS[key]))[1]:
        synced.send(None)


def _describe_change(before: Connector, scopes: list[str]) -> str:
    changes = [f"+{scope}" for scope in scopes if scope not in before.scopes]
    changes += [f"-{scope}" for scope in before.scopes if scope not in scopes]
    verb = "updated" if before.enabled else "enabled again"
    return f"{verb} ({' '.join(changes)})" if changes else verb
