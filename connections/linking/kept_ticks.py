"""What a person had ticked when a visit to the provider came to nothing, so that they need not tick it again."""

import time

from django.contrib.sessions.backends.base import SessionBase

Ticks = dict[str, list[str]]  # The values of the ticked boxes, by their name.

_SESSION_KEY = "kept_ticks"
_LIFETIME_SECONDS = 1800


def keep(session: SessionBase, form: str, ticks: Ticks) -> None:
    # Read again: this request's copy is from before the call to the provider, and would undo other tabs' work.
    current = type(session)(session.session_key)
    entries = current.get(_SESSION_KEY, {})
    if current.session_key is None:
        return  # They have signed out meanwhile.
    live = {name: entry for name, entry in entries.items() if entry["until"] > time.time()}
    current[_SESSION_KEY] = live | {form: {"until": time.time() + _LIFETIME_SECONDS, "ticks": ticks}}
    current.save()


def recall(session: SessionBase) -> dict[str, Ticks]:
    """By form."""
    entries = session.get(_SESSION_KEY, {})
    return {form: entry["ticks"] for form, entry in entries.items() if entry["until"] > time.time()}


def forget(session: SessionBase, form: str) -> None:
    if session.get(_SESSION_KEY, {}).pop(form, None):
        session.modified = True
