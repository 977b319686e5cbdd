import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from tests.support.people import CSRF, expire


def burst(askers, alice, provider, option=""):
    expire(alice.connect())
    provider.before_token = lambda form: time.sleep(0.5)
    return askers.results(*askers.start(*[f"burst {option}"] * 4))


def assert_one_call_served_all(results, provider):
    assert len(provider.refreshes) == 1
    assert results == [{"token": results[0]["token"], "expired": False}] * 200
    assert provider.reach(results[0]["token"])


def test_200_requests_in_4_processes_cause_one_refresh(askers, alice, provider):
    assert_one_call_served_all(burst(askers, alice, provider), provider)


def test_the_same_burst_without_the_lease_kills_the_grant(askers, alice, provider):
    results = burst(askers, alice, provider, "without-lease")
    with pytest.raises(AssertionError):
        assert_one_call_served_all(results, provider)
    assert not any(provider.reach(token) for token in provider.access)


def test_password_guesses_are_counted_across_processes(deployment):
    deployment.serve(workers=2)

    def guess(_):
        fields = {"username": "alice", "password": "wrong", "csrfmiddlewaretoken": CSRF}
        return requests.post(
            f"{deployment.url}/accounts/login/", fields, cookies={"csrftoken": CSRF}
        ).status_code

    with ThreadPoolExecutor(12) as pool:
        assert sorted(pool.map(guess, range(12))) == [200] * 5 + [429] * 7


def test_a_callback_loaded_many_times_at_once_spends_one_code(deployment, alice, provider):
    deployment.configure(acme=provider.table())
    deployment.serve(workers=2)
    with alice.over_http() as browser:
        started = browser.get(f"{deployment.url}/api/credentials/oauth/acme/connect", allow_redirects=False)
        callback = deployment.url + provider.consent(started.headers["Location"])
        with ThreadPoolExecutor(8) as pool:
            pages = list(pool.map(lambda _: requests.get(callback, cookies=browser.cookies), range(8)))
    assert {page.status_code for page in pages} == {200}
    assert len(provider.exchanges) == 1
    assert alice.listed()[0]["status"] == "connected"
