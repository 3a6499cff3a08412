"""Progress and notices on standard error: a bar on a terminal, an occasional line in a log."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator

from oocsimrank.runtime.sizes import format_duration, format_size

_BAR_SECONDS = 0.25
"""Often enough to look alive, and seldom enough to read the figures."""
_LOG_SECONDS = 30.0
"""A day's job leaves under 3,000 lines."""
_USUAL_WIDTH = 80
_CLEAR_LINE = "\r\x1b[K"

Advance = Callable[[float], None]


class Progress:
    def __init__(self, enabled: bool = False) -> None:
        self.enabled = enabled
        self.on_terminal = enabled and sys.stderr.isatty()

    def notice(self, text: str) -> None:
        self._write((_CLEAR_LINE if self.on_terminal else "") + printable(text) + "\n")

    @contextlib.contextmanager
    def stage(self, name: str, total: float | None, unit: str, done: float = 0) -> Iterator[Advance]:
        """Report on one stretch of work. Any thread may call the yielded function with an amount done.

        `done` is what an earlier run finished; it does not count towards the rate.
        """
        started = shown = time.monotonic()
        fresh, lock = 0.0, threading.Lock()

        def advance(amount: float) -> None:
            nonlocal fresh, shown
            with lock:
                fresh += amount
                now = time.monotonic()
                if now - shown >= (_BAR_SECONDS if self.on_terminal else _LOG_SECONDS):
                    shown = now
                    self._show(name, done + fresh, total, unit, fresh / (now - started))

        try:
            yield advance
        finally:
            if self.on_terminal:
                self._write(_CLEAR_LINE)

    def _show(self, name: str, done: float, total: float | None, unit: str, rate: float) -> None:
        line = f"{_amount(done, unit)}, {_amount(rate, unit)}/s"
        if total:
            share = min(1.0, done / total)
            bar = f"[{'#' * round(20 * share):<20}] " if self.on_terminal else ""
            left = f", {format_duration(max(0.0, total - done) / rate)} left" if rate else ""
            line = f"{bar}{share:.0%}, {line}{left}"
        line = f"{name}: {line}"
        line = printable(line, keep="")
        self._write(_CLEAR_LINE + line[: _terminal_width() - 1] if self.on_terminal else line + "\n")

    def _write(self, text: str) -> None:
        if self.enabled:
            with contextlib.suppress(OSError):  # a closed log must not end a long job
                sys.stderr.write(text)
                sys.stderr.flush()


def printable(text: str, keep: str = "\n\t") -> str:
    """Spell out control characters, so that text from a file cannot drive a terminal."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def _terminal_width() -> int:
    """That of standard error: the results, on standard output, often go elsewhere."""
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_WIDTH
    except (OSError, ValueError):
        return _USUAL_WIDTH


def _amount(count: float, unit: str) -> str:
    if unit == "bytes":
        return format_size(count)
    for scale, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= scale:
            return f"{count / scale:.1f}{suffix} {unit}"
    return f"{count:.0f} {unit}"
