"""A provider's reply on its way to the agent."""

import re
import zlib
from collections.abc import Iterator, Sequence

import aiohttp

from broker.gateway import reply_headers
from broker.gateway.call import Call
from broker.gateway.caller import Caller
from broker.gateway.errors import ProviderFailed
from broker.gateway.reply_filters import Decompressor, JsonEditor, TokenMask
from broker.issuing.gateway_tokens import gateway_url
from connectors.provider import Provider

HELD_WHOLE_BYTES = 1024 * 1024
_TEXT = re.compile(r"^text/|json|xml|html|javascript|yaml|urlencoded|graphql|^message/|^multipart/mixed|^$")
# A shorter token could be met by chance in a binary file.
_SHORTEST_UNMISTAKABLE_TOKEN = 16


class Reply:
    def __init__(
        self,
        response: aiohttp.ClientResponse,
        provider: Provider,
        call: Call,
        tokens: Sequence[str],
        caller: Caller,
    ) -> None:
        self.status = response.status
        self._response, self._provider, self._call, self._caller = response, provider, call, caller
        self._mask = TokenMask(tokens)
        self._filters: list[TokenMask | JsonEditor] = []
        self._decompressor: Decompressor | None = None
        self._changes_length = False
        self._pieces: Iterator[bytes] = iter(())
        self._start = b""
        self._finished = call.method == "HEAD" or self.status in (204, 304)
        if not self._finished:
            self._choose_filters(tokens)

    def _choose_filters(self, tokens: Sequence[str]) -> None:
        headers = self._response.headers
        media_type = headers.get("Content-Type", "").partition(";")[0].strip().lower()
        encoding = ", ".join(headers.getall("Content-Encoding", ())).lower().removeprefix("identity")
        if not _TEXT.search(media_type):
            if not encoding and min(map(len, tokens)) >= _SHORTEST_UNMISTAKABLE_TOKEN:
                self._filters = [self._mask]
            return
        if encoding not in ("", "gzip", "x-gzip", "deflate"):
            raise ProviderFailed(
                f"{self._provider.name} compressed its reply in a way that was not asked for."
            )
        self._filters = [self._mask]
        self._decompressor = Decompressor() if encoding else None
        is_a_file = ".raw" in media_type or "attachment" in headers.get("Content-Disposition", "").lower()
        if "json" in media_type and not is_a_file and self.status != 206:
            self._filters.append(JsonEditor(self._provider, gateway_url(self._provider.key)))
        self._changes_length = bool(self._decompressor) or len(self._filters) > 1

    async def read_start(self) -> bytes:
        """Read before our reply begins, while a failure can still be answered with a refusal.

        That is all of a small reply whose length will change, or of a 401, whose cause matters; else the first piece.
        """
        of_known_length = self._response.content_length is not None
        wanted = HELD_WHOLE_BYTES if self.status == 401 or (self._changes_length and of_known_length) else 1
        if self._response.content_type != "text/event-stream":
            while not self._finished and len(self._start) < wanted:
                self._start += await self._next_piece()
        return self._start

    async def pass_on(self) -> None:
        headers = reply_headers.passed_headers(self._response.raw_headers, self._provider, self._call.path)
        stale = {b"content-length"} if self._changes_length else set()
        stale |= {b"content-encoding"} if self._decompressor else set()
        hide = self._mask.hide
        headers = [(name, hide(value)) for name, value in headers if name not in stale and hide(name) == name]
        if self._changes_length and self._finished:
            headers.append((b"content-length", b"%d" % len(self._start)))
        if self._finished and self._caller.has_more:
            self._response.close()  # The provider answered before it had the whole body.
            await self._caller.drain()
        await self._caller.start_reply(self.status, headers + reply_headers.OURS)
        if self._start or self._finished:
            await self._caller.send_body(self._start, more=not self._finished)
        while not self._finished:
            piece = await self._next_piece()
            if piece or self._finished:
                await self._caller.send_body(piece, more=not self._finished)

    async def _next_piece(self) -> bytes:
        content = self._response.content
        try:
            piece = next(self._pieces, None)
            if piece is None:
                piece = await content.readany()
                self._caller.note_progress()
                if self._decompressor and piece:
                    self._pieces, piece = self._decompressor.pieces(piece), b""
                else:
                    self._finished = content.at_eof()
        except (aiohttp.ClientError, zlib.error):
            raise self._broken() from None
        if self._finished and self._decompressor and not self._decompressor.is_complete:
            raise self._broken()
        for each in self._filters:
            piece = each.feed(piece, self._finished)
        return piece

    def _broken(self) -> ProviderFailed:
        return ProviderFailed(f"{self._provider.name} broke off its reply.")
