"""A call's body: held whole when it is small, else streamed, and watched for fields that would change the call."""

import json
import re
from collections.abc import AsyncIterator, Callable

from django.conf import settings

from broker.gateway.call import REFUSED_FIELDS, Call, smuggled
from broker.gateway.caller import Caller
from broker.gateway.errors import BodyTooLarge
from connectors.errors import InvalidRequest, Refusal

HELD_WHOLE_BYTES = 256 * 1024
_OVERLAP_BYTES = 2048


def _spelt(names: tuple[str, ...], escape: Callable[[int], str]) -> str:
    """A pattern for these names, with any of their letters escaped."""
    return "|".join("".join(f"(?:{letter}|{escape(ord(letter))})" for letter in name) for name in names)


# These search a body in lower case.
_IN_FORM = re.compile(
    rf"[&;](?:[ +\[]|%20|%5b)*(?:{_spelt(REFUSED_FIELDS, '%{:02x}'.format)}|\.method)(?:[=\[\]]|%5[bd])".encode()
)
_IN_MULTIPART = re.compile(
    rf"""content-(?:disposition:(?:[^\r\n]|\r?\n[ \t]){{0,1000}}?\bname\*?\s*=\s*(?:utf-8''|["'])?|id:\s*)"""
    rf"""(?:{_spelt(REFUSED_FIELDS, "%{:02x}".format)})["'\s;\[]""".encode()
)
_REFUSED_IN_JSON = ("_method", "sudo", "private_token")
_JSON_NAMES = _spelt(_REFUSED_IN_JSON, r"\\u{:04x}".format)
_IN_JSON = re.compile(rf'"(?:{_JSON_NAMES})"\s*:'.encode())


def _refused_fields(call: Call) -> re.Pattern[bytes] | None:
    media_type = call.media_type
    is_form = "urlencoded" in media_type or (not media_type and call.method == "POST")
    if not is_form and "multipart/" not in media_type:
        return _IN_JSON if "json" in media_type else None
    if call.is_compressed:
        raise InvalidRequest(
            "A compressed form cannot be checked. Send it as it is, or give its Content-Type."
        )
    return _IN_FORM if is_form else _IN_MULTIPART


def _only_deeper_in(document: bytes) -> bool:
    """In JSON those names mean something only at the top."""
    try:
        top = json.loads(document)
    except (ValueError, RecursionError):
        return False
    return not isinstance(top, dict) or not any(name.lower() in _REFUSED_IN_JSON for name in top)


class RequestBody:
    def __init__(self, caller: Caller, call: Call) -> None:
        self._caller, self._refused_fields = caller, _refused_fields(call)
        self.length = caller.declared_length
        self.start = b""
        self.is_whole = not caller.has_more
        # Why streaming stopped. The HTTP client would report that as a failure of the provider's.
        self.refusal: Refusal | None = None
        self._received, self._tail = 0, b"&"

    async def read_start(self, needed_whole: bool) -> None:
        """Read before anything is sent, so that most bodies are refused with nothing passed on."""
        self._check_size(self.length or 0)
        wants_whole = needed_whole or (self.length is not None and self.length <= HELD_WHOLE_BYTES)
        while self._caller.has_more and len(self.start) <= (HELD_WHOLE_BYTES if wants_whole else 0):
            self.start += await self._next_chunk()
        self.is_whole = not self._caller.has_more
        self._search(self.start, is_whole=self.is_whole)

    async def stream(self) -> AsyncIterator[bytes]:
        try:
            yield self.start
            while self._caller.has_more:
                if chunk := await self._next_chunk():
                    self._search(chunk)
                    yield chunk
        except Refusal as refusal:
            self.refusal = refusal
            raise
        finally:
            self._caller.body_abandoned = True

    async def _next_chunk(self) -> bytes:
        chunk = await self._caller.next_chunk()
        self._received += len(chunk)
        self._check_size(self._received)
        if not self._caller.has_more and self.length not in (None, self._received):
            raise InvalidRequest("The body ended before its Content-Length. Send it whole.")
        return chunk

    def _search(self, chunk: bytes, is_whole: bool = False) -> None:
        if self._refused_fields is None:
            return
        searched = self._tail + chunk.lower()
        self._tail = searched[-_OVERLAP_BYTES:]
        if not self._refused_fields.search(searched):
            return
        if not (is_whole and self._refused_fields is _IN_JSON and _only_deeper_in(chunk)):
            raise smuggled("body has a field such as _method or sudo, which")

    def _check_size(self, size: int) -> None:
        megabytes = settings.GATEWAY_MAX_BODY_MB
        if size > megabytes * 1024 * 1024:
            raise BodyTooLarge(
                f"The body is larger than {megabytes} MB. The operator can raise CAIPE_GATEWAY_MAX_BODY_MB."
            )
