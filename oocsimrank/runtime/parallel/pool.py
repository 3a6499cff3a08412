"""A bounded set of costly things, such as buffers, that threads take turns with."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

_Thing = TypeVar("_Thing")


class Pool(Generic[_Thing]):
    """Makes a thing only when all earlier ones are in use, and makes callers wait beyond `limit`."""

    def __init__(self, make: Callable[[], _Thing], limit: int) -> None:
        self._make = make
        self._permits = threading.Semaphore(limit)
        self._idle: list[_Thing] = []

    @contextlib.contextmanager
    def borrow(self) -> Iterator[_Thing]:
        """A thing that was in use when an exception passed is dropped, as it may be half changed."""
        with self._permits:
            try:
                thing = self._idle.pop()
            except IndexError:
                thing = self._make()
            yield thing
            self._idle.append(thing)
