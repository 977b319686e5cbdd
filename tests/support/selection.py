"""Which tests run here, and a last word on those that did not."""

import os
import shutil

import pytest
from django.conf import settings

ALL_DATABASES = ["sqlite", "mongodb", "postgres"]
EVERYTHING = f'make test SLOW=1 DATABASES="{" ".join(ALL_DATABASES)}"'
_ONLY_ON = {"once": "sqlite", "mongodb": "mongodb", "postgres": "postgres"}


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_report_header():
    return f"database: {settings.DATABASE_KIND}"


def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests of faults spend much of their time waiting."""
    return min((os.cpu_count() or 1) + 1, 8)


def _runs_here(item):
    if item.get_closest_marker("slow") and not item.config.getoption("slow"):
        return False
    return all(
        kind == settings.DATABASE_KIND for mark, kind in _ONLY_ON.items() if item.get_closest_marker(mark)
    )


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[item for item in items if not _runs_here(item)])
    items[:] = filter(_runs_here, items)
    if settings.DATABASE_MISSING and items:
        del items[1:]
        items[0].add_marker(pytest.mark.skip(reason=settings.DATABASE_MISSING))


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        if missing := [program for program in mark.args if not shutil.which(program)]:
            pytest.skip(f"Install {' and '.join(missing)} to run this")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped in CI: {report.longrepr}"
    return report


def pytest_unconfigure(config):
    """After pytest's own summary, so that it is the last thing on the screen."""
    in_this_run = os.environ.get("TEST_DATABASES", settings.DATABASE_KIND).split()
    terminal = config.pluginmanager.get_plugin("terminalreporter")
    if hasattr(config, "workerinput") or terminal is None or in_this_run[-1] != settings.DATABASE_KIND:
        return
    left_out = [f"the tests on {kind}" for kind in ALL_DATABASES if kind not in in_this_run]
    if not config.getoption("slow"):
        left_out.append(
            "the slow tests (most browser journeys, crashes, fuzzing, fresh installs and heavy loads)"
        )
    if skipped := terminal.stats.get("skipped"):
        left_out.append(f"{len(skipped)} that need a program named above")
    if left_out:
        terminal.write_line(f"Left out: {'; '.join(left_out)}.")
        terminal.write_line(f"To run everything: {EVERYTHING}")
