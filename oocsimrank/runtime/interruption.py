"""Lets one thread stop the query that another is running."""

import contextlib
import contextvars
import threading
from collections.abc import Iterator

_events: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar("events", default=())


class Stopped(Exception):
    """Nobody waits for the answer any more."""


@contextlib.contextmanager
def stopping_when(event: threading.Event) -> Iterator[None]:
    """A query in this block raises `Stopped` soon after the event is set."""
    token = _events.set((*_events.get(), event))
    try:
        yield
    finally:
        _events.reset(token)


def check_stopping() -> None:
    for event in _events.get():
        if event.is_set():
            raise Stopped
