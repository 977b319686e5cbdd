"""What My Connections says of each provider."""

import pytest

from connections.pages.logos import initials, logo_for
from connectors.config import presets
from tests.support.people import boxes_of, text_of


@pytest.mark.once
def test_every_preset_has_a_description_and_a_mark_of_its_own():
    logos = {key: logo_for(preset["name"], preset.get("logo", "")) for key, preset in presets().items()}
    assert all(preset["description"] for preset in presets().values())
    assert {key for key, logo in logos.items() if not logo.path} == {"microsoft", "salesforce", "slack"}
    assert len({logo.path or logo.initials for logo in logos.values()}) == len(logos)


@pytest.mark.once
def test_a_tile_stands_in_for_a_logo_that_the_package_lacks():
    assert not logo_for("GitHub", "withdrawn").path
    assert list(map(initials, ["GitHub", "GitLab", "work wiki", "Slack", "X"])) == [
        "GH",
        "GL",
        "WW",
        "Sl",
        "X",
    ]


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ({"scopes": ["read"]}, "Only reads"),
        ({"scopes": ["read"], "optional_scopes": ["write"]}, "Only reads"),
        ({"scopes": ["read", "write"]}, "Reads and makes changes"),
        ({"scopes": ["read", "unclassed"]}, "Reads and makes changes"),
        ({"scopes": ["read"], "unstated_scopes": "unknown"}, "May make changes"),
        ({"scopes": []}, "May make changes"),
    ],
)
def test_connect_says_whether_it_includes_changing_things(alice, acme, table, says):
    acme(**table)
    assert f"{says} Connect Acme" in alice.page()


def test_scopes_read_as_words_with_their_names_and_all_stays_text(alice, acme):
    acme(description="<b>Notes", scope_info={"A": {"description": "Read <i>notes"}})
    alice.connect("A B")
    assert "<b>Notes" in alice.page() and "Connected with: Read <i>notes A, B" in alice.page()


@pytest.mark.parametrize("connected", [False, True])
def test_a_denial_at_the_provider_keeps_the_ticks_until_the_next_try(alice, connected):
    if connected:
        alice.connect("A C")
    page = alice.deny_at_provider(alice.submit(["B"]))
    assert boxes_of(page) == alice.boxes() == {"A": False, "B": True, "C": False}
    assert "<details open>" in page.text and "ticks from your last try" in text_of(page)
    assert not connected or alice.connection().requested_scopes == ["A", "C"]
    done = alice.finish(alice.submit(["C"]))
    assert boxes_of(done) == {"A": False, "B": False, "C": True} and "last try" not in text_of(done)
