import re

from tests.support.processes import ROOT


def code_blocks(page):
    """The language and text of each fenced block on a docs page."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)
