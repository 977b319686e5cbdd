"""The docs agree with the code, and with each other."""

import re
import tomllib

import pytest

from connectors.config import build_provider
from connectors.environment import Environment
from connectors.provider import Provider
from tests.support.docs import code_blocks
from tests.support.processes import ROOT


@pytest.mark.once
def test_the_sample_connectors_load_and_every_field_is_explained():
    ((_, text),) = code_blocks("connectors.md")
    env = Environment({"ACME_SECRET": "a", "WORK_GITLAB_SECRET": "b"})
    assert (
        len([build_provider(key, table, env) for key, table in tomllib.loads(text)["connectors"].items()])
        == 2
    )
    page = (ROOT / "docs/connectors.md").read_text()
    assert [name for name in Provider.model_fields if f"`{name}`" not in page] == ["key", "client_secret"]


@pytest.mark.once
def test_the_settings_page_lists_exactly_the_settings_that_are_read():
    from caipe.settings import env

    listed = set(re.findall(r"`(CAIPE_\w+|DATABASE_URL)`", (ROOT / "docs/settings.md").read_text()))
    read = {name for name in env.names_read if name.startswith(("CAIPE_", "DATABASE_"))}
    assert listed - {"CAIPE_ENV_FILE"} == {
        name for name in read if name.removesuffix("_FILE") not in read - {name}
    }


@pytest.mark.once
def test_every_link_between_pages_leads_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("client/*.md")]
    for page in pages:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
                ], anchor


@pytest.mark.once
def test_the_architecture_page_names_every_folder_and_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text()
    apps = [ROOT / name for name in ("caipe", "broker", "connections", "connectors")]
    folders = {path.parent.name for app in apps for path in app.glob("*/__init__.py")}
    assert folders - set(re.findall(r"^  (\w+)/", page, re.MULTILINE)) == {"management", "migrations"}
    assert [path for path in re.findall(r"`([\w/]+/\w+\.py)`", page) if not (ROOT / path).exists()] == []
