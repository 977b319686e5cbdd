"""docs/tutorial.md, from a fresh checkout, with every command as it is printed."""

import re
import shutil
import signal

import pytest

from tests.support.docs import code_blocks, matches
from tests.support.installing import snapshot
from tests.support.processes import ROOT, Process, clean_env

pytestmark = pytest.mark.once


def test_the_pages_show_the_example_files_as_they_are():
    for page, name in {"README.md": "first_agent.py", "docs/tutorial.md": "notes_server.py"}.items():
        assert f"```python\n{(ROOT / 'client/examples' / name).read_text()}```" in (ROOT / page).read_text()


@pytest.mark.slow
@pytest.mark.needs("git", "make")
def test_the_tutorial(open_tab, tmp_path, request):
    checkout, blocks = snapshot(tmp_path), code_blocks("tutorial.md")
    start, install, *commands = [text for language, text in blocks if language == "sh"]
    steps = zip(commands, [text for language, text in blocks if language == "text"], strict=True)

    def shell(script):
        return Process(
            [shutil.which("bash"), "-ec", script],
            tmp_path / f"{hash(script)}.log",
            cwd=checkout,
            env=clean_env(),
        )

    demo = shell(f"exec {start}")
    request.addfinalizer(lambda: demo.stop(signal.SIGTERM))
    demo.wait_until(lambda: "Ctrl+C" in demo.output, "the demo", seconds=600)
    tab, export = open_tab(), re.search("export .*", demo.output)[0]
    tab.page.goto(re.search(r"running at (\S+)", demo.output)[1])
    tab.sign_in("demo", "demo")
    tab.press("Connect Demo Notes")
    tab.allow_at_provider()
    tab.sees("Demo Notes is connected")
    assert (installing := shell(install)).popen.wait(600) == 0, installing.output

    def next_step(answer=None):
        command, shown = next(steps)
        with shell(f"{export}\n{install.splitlines()[0]}\n{command}") as step:
            if answer:
                step.wait_until(lambda: "/consent/" in step.output, "the link")
                tab.page.goto(re.search(r"http\S+", step.output)[0])
                tab.press(answer)
            assert step.popen.wait(120) == 0 and matches(shown, step.output), step.output

    next_step("Approve")
    next_step()
    next_step("Approve")
    tab.press("Remove notes:write from notes-agent")
    tab.sees("may no longer use")
    next_step("Decline")
    assert next(steps, None) is None
