import re

import pytest

from connections import audit
from connections.models import Action, AuditEvent
from tests.support.people import text_of


def test_each_step_is_recorded_with_its_scopes(alice, provider):
    alice.connect("A")
    alice.connect("A B")
    alice.get(provider.consent(alice.start("C")["Location"]) + "&error=access_denied")
    alice.start("D")
    alice.submit(["E"])
    alice.disconnect()
    assert list(
        AuditEvent.objects.order_by("id").values_list("action", "username", "provider", "scopes")
    ) == [
        ("connect", "alice", "acme", ["A"]),
        ("relink", "alice", "acme", ["A", "B"]),
        ("refusal", "alice", "acme", ["C"]),
        ("disconnect", "alice", "acme", ["A", "B"]),
    ]


def test_a_person_pages_through_their_own_events_only(alice, bob):
    for number in range(60):
        audit.record(Action.RELEASE, alice.user, "acme", detail=f"event {number}.")
    first = alice.get("/activity/")
    second = alice.get("/activity/" + re.search(r'href="(\?before=[^"]+)"', first.text)[1])
    assert re.findall(r"event (\d+)\.", first.text + second.text) == [str(n) for n in range(59, -1, -1)]
    assert "Older" not in text_of(second)
    assert "Nothing has happened yet" in text_of(bob.get("/activity/"))
    assert alice.get("/activity/?before=x").status_code == 400


@pytest.mark.parametrize("action", ["add", "{}/change", "{}/delete"])
def test_admins_see_everyones_events_and_cannot_change_them(alice, root, action):
    alice.connect("A")
    base = "/admin/connections/auditevent/"
    assert "alice" in text_of(root.get(base, {"q": "acme"}))
    assert (
        root.post(f"{base}{action.format(AuditEvent.objects.get().pk)}/", {"post": "yes"}).status_code == 403
    )
    assert alice.get(base, follow=True).status_code == 403
