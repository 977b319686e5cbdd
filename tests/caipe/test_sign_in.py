import pytest
from django.test import Client
from django.utils import timezone

from caipe.accounts.models import SignInAttempts
from tests.support.people import PASSWORD, text_of


@pytest.fixture(autouse=True)
def quick_hashes(settings, alice):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    alice.user.set_password(PASSWORD)
    alice.user.save()


def sign_in(password, username="alice", **meta):
    return Client().post("/accounts/login/", {"username": username, "password": password}, **meta)


@pytest.mark.parametrize("username", ["alice", "nobody"])
def test_five_wrong_passwords_block_even_the_right_one_for_a_while(username):
    assert [sign_in("wrong", username).status_code for _ in range(5)] == [200] * 5
    blocked = sign_in(PASSWORD, username)
    assert blocked.status_code == 429
    assert "Try again in 15 minutes" in text_of(blocked)
    assert 0 < int(blocked["Retry-After"]) <= 900
    SignInAttempts.objects.update(until=timezone.now())
    assert sign_in(PASSWORD, username).status_code == (302 if username == "alice" else 200)


def test_a_stranger_does_not_lock_the_person_out_elsewhere():
    for _ in range(40):
        sign_in("wrong", REMOTE_ADDR="127.0.0.9")
    assert sign_in(PASSWORD).status_code == 302


def test_guesses_from_many_addresses_add_up():
    statuses = [sign_in("wrong", REMOTE_ADDR=f"127.0.1.{number}").status_code for number in range(31)]
    assert statuses == [200] * 30 + [429]


@pytest.mark.parametrize(
    ("proxies", "forwarded", "last"), [(0, "{}", 429), (1, "{}, fixed", 429), (1, "x, {}", 200)]
)
def test_only_the_operators_proxies_are_believed(settings, proxies, forwarded, last):
    settings.PROXY_COUNT = proxies
    statuses = [sign_in("wrong", HTTP_X_FORWARDED_FOR=forwarded.format(n)).status_code for n in range(6)]
    assert statuses[-1] == last


def test_signing_in_starts_the_count_again():
    for _ in range(2):
        assert [sign_in(password).status_code for password in ["wrong"] * 4 + [PASSWORD]] == [200] * 4 + [302]


def test_the_admin_site_has_no_unthrottled_form_of_its_own():
    client = Client()
    response = client.post("/admin/login/", {"username": "alice", "password": PASSWORD})
    assert response["Location"].startswith("/accounts/login/")
    assert "_auth_user_id" not in client.session


def test_sign_in_leads_to_no_other_site():
    fields = {"username": "alice", "password": PASSWORD, "next": "https://evil.example/"}
    assert Client().post("/accounts/login/", fields)["Location"] == "/"
