import re
import sys

import pytest

from tests.support.installing import install, run, snapshot
from tests.support.processes import ROOT

pytestmark = pytest.mark.once


@pytest.mark.slow
@pytest.mark.needs("git")
@pytest.mark.parametrize("how", ["wheel", "git"])
def test_the_client_installs_alone(tmp_path, how):
    python = install(tmp_path, snapshot(tmp_path), how, "client") / "python"
    code = """
import importlib.resources, importlib.util, caipe_client
print(importlib.resources.files("caipe_client").joinpath("py.typed").is_file())
print([name for name in ("django", "caipe", "broker", "mcp") if importlib.util.find_spec(name)])
caipe_client.Broker("https://broker.example", "key").close()
"""
    assert run(python, "-I", "-c", code, cwd=tmp_path).split() == ["True", "[]"]


@pytest.mark.slow
@pytest.mark.needs("git")
def test_the_docs_line_for_a_local_repository_works_with_the_pip_that_python_comes_with(tmp_path):
    (line,) = re.findall(r'pip install "(.*git\+file.*)"', (ROOT / "docs/client.md").read_text())
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    requirement = line.replace("/path/to/checkout", str(snapshot(tmp_path)))
    assert "caipe-client" in run(tmp_path / "venv/bin/pip", "install", "--no-deps", requirement)
