"""Path patterns: `*` is one segment, `**` any number, and `{a,b}` either of two spellings."""

import re
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

from connectors.text import plain

T = TypeVar("T")
Segments = tuple[str, ...]

ONE, ANY = "*", "**"
_CHOICE = re.compile(r"\{([^{}]*,[^{}]*)\}")


def read_patterns(text: str) -> list[Segments]:
    """Every pattern that the text stands for; a ValueError says what to change."""
    if choice := _CHOICE.search(text):
        before, after = text[: choice.start()], text[choice.end() :]
        options = [option.strip() for option in choice[1].split(",")]
        return [pattern for option in options for pattern in read_patterns(before + option + after)]
    segments = tuple(text.removesuffix("/").split("/")[1:])
    if problem := _problem(text, segments):
        raise ValueError(f'"{plain(text)}" {problem}')
    return [segments]


def _problem(text: str, segments: Segments) -> str:
    if not text.startswith("/"):
        return "must start with /, and leave out api_url"
    if re.search(r"[{}<>]|/:", text):
        return "has a placeholder; write * for a segment that varies"
    if re.search(r"[?#%;\\\s]", text) or {"", ".", ".."} & set(segments):
        return "must be a plain path, with no query, percent-encoding, dots or doubled slash"
    if any(ONE in segment and segment not in (ONE, ANY) for segment in segments):
        return "has a * inside a segment; * and ** stand for whole segments"
    return ""


def specificity(pattern: Segments) -> tuple[int, bool, int]:
    """More fixed segments count first, then having no `**`, then more of `*`."""
    ones = pattern.count(ONE)
    return len(pattern) - ones - pattern.count(ANY), ANY not in pattern, ones


def path_in_common(first: Segments, second: Segments) -> Segments | None:
    """A path that both patterns match, with `*` wherever any segment would do."""
    if not first or not second:
        return () if set(first + second) <= {ANY} else None
    if ANY not in (first[0], second[0]):
        if first[0] != second[0] and ONE not in (first[0], second[0]):
            return None
        rest = path_in_common(first[1:], second[1:])
        return None if rest is None else (second[0] if first[0] == ONE else first[0], *rest)
    wide, other = (first, second) if first[0] == ANY else (second, first)
    if (rest := path_in_common(wide[1:], other)) is not None:
        return rest
    rest = path_in_common(wide, other[1:])
    return None if rest is None else (other[0].replace(ANY, ONE), *rest)


class _Node(Generic[T]):
    def __init__(self, repeats: bool = False) -> None:
        self.repeats = repeats
        self.fixed: dict[str, _Node[T]] = {}
        self.wild: dict[str, _Node[T]] = {}
        self.values: list[T] = []


class PatternTree(Generic[T]):
    """Finds the values of all patterns that match a path, in one pass over its segments."""

    def __init__(self, entries: Iterable[tuple[Segments, T]]) -> None:
        self._root = _Node[T]()
        for pattern, value in entries:
            node = self._root
            for segment in pattern:
                children = node.wild if segment in (ONE, ANY) else node.fixed
                if segment not in children:
                    children[segment] = _Node(repeats=segment == ANY)
                node = children[segment]
            node.values.append(value)

    def matches(self, path: Sequence[str]) -> list[T]:
        nodes = _with_empty_runs([self._root])
        for segment in path:
            following = [node for node in nodes if node.repeats]
            following += [node.fixed[segment] for node in nodes if segment in node.fixed]
            following += [node.wild[ONE] for node in nodes if ONE in node.wild]
            if not following:
                return []
            nodes = _with_empty_runs(following)
        return [value for node in nodes for value in node.values]


def _with_empty_runs(nodes: list[_Node[T]]) -> list[_Node[T]]:
    """A `**` may match no segment at all."""
    for node in nodes:
        if ANY in node.wild:
            nodes.append(node.wild[ANY])
    return list(dict.fromkeys(nodes))
