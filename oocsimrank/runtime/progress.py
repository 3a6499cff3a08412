"""Progress and notices on standard error: tqdm's bar on a terminal, an occasional line in a log."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 1.0
"""A stage that ends sooner shows nothing, so a quick query does not flicker."""
_BAR_SECONDS = 0.25
"""Often enough to look alive, and seldom enough to read the figures."""
_LOG_SECONDS = 30.0
"""A day's job leaves under 3,000 lines."""
CLEAR_BARS = "\r\x1b[J"
"""Goes before a line of text on a terminal. A bar draws itself again below it."""

Advance = Callable[[float], None]


class Progress:
    def __init__(self, enabled: bool = False) -> None:
        self.enabled = enabled
        self.on_terminal = enabled and sys.stderr.isatty()

    def notice(self, text: str) -> None:
        if self.enabled:
            _print_line(CLEAR_BARS * self.on_terminal + printable(text))

    @contextlib.contextmanager
    def stage(self, name: str, total: float | None, unit: str, done: float = 0) -> Iterator[Advance]:
        """Report on one stretch of work. Any thread may call the yielded function with an amount done.

        The stage first shows at such a call, once it has lasted a second. `done` is what an earlier run
        finished; it does not count towards the rate.
        """
        if not self.enabled:
            yield lambda amount: None
            return
        place = (
            {"file": sys.stderr, "mininterval": _BAR_SECONDS, "dynamic_ncols": True}
            if self.on_terminal
            else {"file": _Log(), "mininterval": _LOG_SECONDS, "position": 0}
        )
        with _bar_class()(
            desc=printable(name, keep=""),
            total=total,
            initial=done,
            unit="B" if unit == "bytes" else f" {unit}",
            unit_scale=True,
            delay=_QUIET_SECONDS,
            miniters=0,  # amounts differ too much to tell the time by them
            smoothing=0,
            leave=False,
            **place,
        ) as bar:
            yield bar.update


@functools.cache
def _bar_class() -> Any:
    from tqdm import tqdm

    # Left to itself, tqdm starts a thread and makes a semaphore that can outlive a killed process.
    bar_class: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar_class.set_lock(threading.RLock())
    return bar_class


class _Log:
    """A file for tqdm that makes each state of a bar a line of its own."""

    def write(self, text: str) -> None:
        if line := text.strip():
            _print_line(line)


def _print_line(line: str) -> None:
    with contextlib.suppress(OSError):  # a closed log must not end a long job
        sys.stderr.write(line + "\n")
        sys.stderr.flush()


def printable(text: str, keep: str = "\n\t") -> str:
    """Spell out control characters, so that text from a file cannot drive a terminal."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)
