"""What an import did, what it left and why. It stays small however many documents there are."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from connectors.text import plain

IMPORTED = "Imported"
UPDATED = "Brought up to date"
REMOVED = "Removed, as they have since been disconnected in CAIPE"
OF_UNKNOWN_REACH = "Of unknown reach"
_MOST_NAMED = 10


class Unusable(Exception):
    """A connection that should have come over cannot. The message says why, and what to do."""


@dataclass
class Outcome:
    """Of one batch, in full: connections' ids, each with a reason."""

    done: Counter[str] = field(default_factory=Counter)
    left: list[tuple[object, str]] = field(default_factory=list)  # These stay behind, as they should.
    failed: list[tuple[object, str]] = field(default_factory=list)

    def leave(self, name: object, reason: str) -> None:
        self.left.append((name, reason))

    def fail(self, name: object, reason: str) -> None:
        self.failed.append((name, reason))


class Report:
    def __init__(self, on_skip: Callable[[str], None]) -> None:
        self._on_skip = on_skip
        self.done, self.left, self.failed = Counter[str](), Counter[str](), Counter[str]()
        self._examples = defaultdict[str, list[str]](list)

    def add(self, outcome: Outcome) -> None:
        self.done += outcome.done
        self.left.update(reason for _, reason in outcome.left)
        self.failed.update(reason for _, reason in outcome.failed)
        for name, reason in outcome.failed:
            if len(self._examples[reason]) < _MOST_NAMED:
                self._examples[reason].append(plain(str(name), 80))
        for name, reason in (*outcome.left, *outcome.failed):
            self._on_skip(f"{plain(str(name), 80)}: {reason}")

    def lines(self) -> list[str]:
        lines = [f"{what}: {self.done[what]}" for what in (IMPORTED, UPDATED, REMOVED) if self.done[what]]
        lines = lines or [f"{IMPORTED}: 0"]
        if unknown := self.done[OF_UNKNOWN_REACH]:
            lines.append(
                f"  For {unknown} of those copied, CAIPE did not record what the token can do. Runtimes get such a "
                "token as before. For agents it is too broad until a renewal or a relink shows its scopes."
            )
        if self.left:
            lines += ["Skipped:", *(f"  {count}: {reason}" for reason, count in self.left.items())]
        if self.failed:
            lines.append("Skipped, and in need of your attention:")
        for reason, count in self.failed.items():
            lines += [f"  {count}: {reason}", *(f"       {name}" for name in self._examples[reason])]
            if count > _MOST_NAMED:
                lines.append(f"       and {count - _MOST_NAMED} more, which --verbosity 2 lists")
        return lines
