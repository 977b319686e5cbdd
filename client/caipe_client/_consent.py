"""Waiting for a person's answer, with no I/O: what the sync and async clients share."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, urlsplit

from caipe_client._errors import BrokerError, BrokerUnavailable, ConsentDeclined, ConsentRequired
from caipe_client._protocol import Call

DEFAULT_WAIT = 300.0
_POLL_SECONDS = 0.5
_EXPIRED = "The consent link has expired. Ask for the session again."


class ConsentWait:
    def __init__(self, needed: ConsentRequired, timeout: float) -> None:
        request_id = urlsplit(needed.consent_url).path.rstrip("/").rpartition("/")[2]
        if not request_id:
            raise ValueError("This refusal has no consent_url, so there is no answer to wait for.")
        self.call = Call("GET", "/v1/consent-requests/" + quote(request_id, safe=""))
        self._needed, self._deadline = needed, time.monotonic() + timeout

    @contextmanager
    def polling(self) -> Iterator[None]:
        """An outage does not end the wait."""
        try:
            yield
        except BrokerUnavailable:
            pass
        except BrokerError as error:
            if error.status != 404:
                raise
            raise TimeoutError(_EXPIRED) from None

    def is_over(self, reply: dict[str, Any]) -> bool:
        if reply["status"] == "declined":
            raise ConsentDeclined(
                "The user declined.", code=self._needed.code, missing_scopes=self._needed.missing_scopes
            )
        if reply["status"] == "expired":
            raise TimeoutError(_EXPIRED)
        return bool(reply["status"] != "pending")

    def next_pause(self) -> float:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError("The user has not answered yet.")
        return min(_POLL_SECONDS, left)
