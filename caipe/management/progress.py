"""Showing how far a long command has got."""

import time
from contextlib import suppress

from django.core.management.base import OutputWrapper

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 5
_CLEAR_LINE = "\r\x1b[K"


class Progress:
    """On a terminal, one line that is drawn over itself. Elsewhere, a new line now and then."""

    def __init__(self, stream: OutputWrapper) -> None:
        self._stream, self._is_terminal, self._shown_at = stream, stream.isatty(), float("-inf")

    def show(self, text: str, at_once: bool = False) -> None:
        pause = _REDRAW_SECONDS if self._is_terminal else _LOG_SECONDS
        if at_once or time.monotonic() - self._shown_at >= pause:
            self._write(_CLEAR_LINE + text if self._is_terminal else f"{text}\n")
            self._shown_at = time.monotonic()

    def clear(self) -> None:
        if self._is_terminal:
            self._write(_CLEAR_LINE)

    def _write(self, text: str) -> None:
        with suppress(OSError):  # The terminal was closed.
            self._stream.write(text, style_func=str, ending="")
            self._stream.flush()
