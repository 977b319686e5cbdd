"""A provider's logo, or a tile with its initials where there is none."""

import re
import zlib
from functools import lru_cache
from typing import NamedTuple

_TILE_COLOURS = 6


class Logo(NamedTuple):
    initials: str
    tile: int
    path: str = ""  # Of an SVG that is 24 units square.
    colour: str = ""


@lru_cache(256)
def logo_for(name: str, slug: str) -> Logo:
    tile = Logo(initials(name), zlib.crc32(name.encode()) % _TILE_COLOURS)
    if not slug:
        return tile
    from simple_icons_pack import get_icon  # It takes 10 MB, which a process that shows no logo is spared.

    icon = get_icon(slug)
    path = re.search(r' d="([^"]*)"', icon.svg) if icon else None
    return tile._replace(path=path[1], colour=f"#{icon.hex}") if icon and path else tile


def initials(name: str) -> str:
    """GH for GitHub, GL for GitLab, Sl for Slack."""
    first, rest = name[:1].upper(), name[1:]
    later_word = re.search(r"(?<=[a-z])[A-Z]|(?<=[ _-])\w", rest)
    return first + (later_word[0].upper() if later_word else rest[:1])
