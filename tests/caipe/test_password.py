import pytest
from django.test import Client

from tests.support.people import PASSWORD, text_of

NEW = "a much longer phrase"


def change(person, old=PASSWORD, new=NEW, again=NEW, path="/accounts/password/"):
    return person.post(path, {"old_password": old, "new_password1": new, "new_password2": again}, follow=True)


def test_a_change_keeps_this_browser_and_signs_out_the_others(alice):
    (elsewhere := Client()).force_login(alice.user)
    assert 'href="/accounts/password/"' in alice.get("/").text
    assert "Your password is changed" in text_of(change(alice))
    assert elsewhere.get("/").status_code == 302 and elsewhere.login(username="alice", password=NEW)


@pytest.mark.parametrize(
    ("mistake", "says"),
    [
        ({"old": "wrong"}, "incorrectly"),
        ({"again": "other"}, "match"),
        ({"new": "short", "again": "short"}, "too short"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(alice, mistake, says):
    assert says in text_of(change(alice, **mistake))
    assert Client().login(username="alice", password=PASSWORD)


@pytest.mark.parametrize("path", ["/accounts/password/", "/admin/password_change/"])
def test_guesses_at_the_old_password_are_limited(root, path):
    for _ in range(5):
        change(root, old="wrong", path=path)
    assert "Too many wrong passwords" in text_of(change(root, path=path))


def test_it_is_not_offered_where_passwords_are_not_used(alice, bob, settings):
    bob.user.set_unusable_password()
    bob.user.save()
    bob.client.force_login(bob.user)
    assert "Password" not in bob.page() and change(bob).status_code == 403
    settings.LOCAL_PASSWORDS = False
    assert "Password" not in alice.page() and change(alice).status_code == 403
