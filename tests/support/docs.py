import re

from tests.support.processes import ROOT


def code_blocks(page):
    """The language and text of each fenced block on a docs page."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def matches(shown, actual):
    """The docs may leave fields out, and write … for any text."""
    if isinstance(shown, dict):
        return all(name in actual and matches(value, actual[name]) for name, value in shown.items())
    if isinstance(shown, str):
        return re.fullmatch(".+".join(map(re.escape, shown.split("…"))), actual)
    return shown == actual
