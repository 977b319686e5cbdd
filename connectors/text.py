"""Turning outside text and lists into something safe to store and easy to read."""

import re
from collections.abc import Iterable

# Control characters, line breaks, changes of writing direction, and halves of surrogate pairs.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str, limit: int = 200) -> str:
    """One printable line of at most `limit` characters, which every database and terminal accepts."""
    cleaned = _UNSAFE.sub("\N{REPLACEMENT CHARACTER}", text[:limit])
    return cleaned if len(text) <= limit else cleaned[:-1] + "…"


def spoken(items: Iterable[str], joiner: str = "and", most: int = 12) -> str:
    """`a`, `a and b`, `a, b and c`."""
    words = list(items)
    shown = [plain(word, 80) for word in words[:most]]
    if len(words) > most:
        shown.append(f"{len(words) - most} more")
    return f"{', '.join(shown[:-1])} {joiner} {shown[-1]}" if len(shown) > 1 else "".join(shown)
