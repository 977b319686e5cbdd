"""The public names of each module, and how each is called.

`python -m tests.releases.python_names` lists today's. Given such a list, it imports each name by its path there.
"""

import ast
import inspect
import json
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import django
from django.conf import settings

from tests.support.processes import ROOT, clean_env

PACKAGES = ["caipe", "broker", "connections", "connectors", "client/caipe_client"]


def module_files():
    for package in (ROOT / name for name in PACKAGES):
        for path in sorted(package.rglob("*.py")):
            parts = path.relative_to(package.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__"), path


def defined_in(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from ((target.id, node) for target in targets if isinstance(target, ast.Name))


def parameters(value):
    """As they are written, with `=` after each that has a default."""
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):
        return None
    marks = {"VAR_POSITIONAL": "*{}=", "VAR_KEYWORD": "**{}=", "KEYWORD_ONLY": "keyword:{}"}
    return " ".join(
        marks.get(each.kind.name, "{}").format(each.name) + ("" if each.default is each.empty else "=")
        for each in signature.parameters.values()
    )


def names_in(module_name, path):
    """Each public name, with its parameters if it is a function or a class."""
    module = import_module(module_name)
    names = dict.fromkeys(getattr(module, "__all__", ()))
    for name, node in defined_in(ast.parse(path.read_text()).body):
        if name.startswith("_"):
            continue
        value = getattr(module, name)
        names[name] = None if isinstance(node, ast.Assign | ast.AnnAssign) else parameters(value)
        for member, inner in defined_in(node.body) if isinstance(node, ast.ClassDef) else ():
            if not member.startswith("_") and member != "Meta" and hasattr(value, member):
                is_method = isinstance(inner, ast.FunctionDef | ast.AsyncFunctionDef)
                names[f"{name}.{member}"] = parameters(getattr(value, member)) if is_method else None
    return names


def look_up(module_name, names):
    module = import_module(module_name)
    return {name: parameters(attrgetter(name)(module)) for name in names}


def python_names(folder, *released):
    """In a process of its own, since importing some modules starts upkeep or reads the demo provider's settings."""
    (folder / "provider.json").write_text('{"secret_key": "x"}')
    env = clean_env(PYTHONPATH=ROOT, DEMO_PROVIDER_DIR=folder, CAIPE_UPKEEP_SECONDS=0)
    env["DJANGO_SETTINGS_MODULE"] = "caipe.settings"
    command = [sys.executable, "-m", __name__, *released]
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def main(released=None):
    settings.INSTALLED_APPS += ["oauth2_provider"]
    django.setup()
    if released:
        found = {name: look_up(name, names) for name, names in json.loads(Path(released).read_text()).items()}
    else:
        found = {name: names_in(name, path) for name, path in module_files() if name != "caipe.__main__"}
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
