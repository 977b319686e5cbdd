import tomllib

import pytest

from connectors.config import build_provider
from connectors.environment import Environment
from connectors.route_rules.route import Route
from tests.support.docs import code_blocks
from tests.support.processes import ROOT


@pytest.mark.once
def test_the_sample_rules_load_and_every_field_is_explained():
    (text,) = [text for language, text in code_blocks("gateway.md") if language == "toml"]
    acme = build_provider("acme", tomllib.loads(text)["connectors"]["acme"], Environment({}))
    assert acme.route_table.ruling("POST", "/notes/search").reads
    page = (ROOT / "docs/gateway.md").read_text()
    assert [name for name in Route.model_fields if f"`{name}`" not in page] == []
