"""A call's body: held whole when it is small, else streamed, and watched for fields that would change the call."""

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
_JSON_NAMES = _spelt(("_method", "sudo"), r"\\u{:04x}".format)
_IN_JSON = re.compile(rf'"(?:{_JSON_NAMES})"\s*:'.encode())


def _refused_fields(call: Call) -> re.Pattern[bytes] | None:
    if "multipart/" in call.content_type:
        return _IN_MULTIPART
    if "urlencoded" in call.content_type or (not call.content_type and call.method == "POST"):
        return _IN_FORM
    return _IN_JSON if "json" in call.content_type else None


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

    async def stream(self) -> AsyncIterator[bytes]:
        try:
            yield self.start
            while self._caller.has_more:
                if chunk := await self._next_chunk():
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
        if self._refused_fields:
            searched = self._tail + chunk.lower()
            if self._refused_fields.search(searched):
                raise smuggled("body has a field such as _method, sudo or access_token, which")
            self._tail = searched[-_OVERLAP_BYTES:]
        return chunk

    def _check_size(self, size: int) -> None:
        megabytes = settings.GATEWAY_MAX_BODY_MB
        if size > megabytes * 1024 * 1024:
            raise BodyTooLarge(
                f"The body is larger than {megabytes} MB. The operator can raise CAIPE_GATEWAY_MAX_BODY_MB."
            )
