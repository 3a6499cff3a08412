"""A bounded set of costly resources, such as buffers, that threads take turns with."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

_Resource = TypeVar("_Resource")


class Pool(Generic[_Resource]):
    """Makes a resource only when all earlier ones are in use, and makes callers wait beyond `limit`."""

    def __init__(self, make: Callable[[], _Resource], limit: int) -> None:
        self._make = make
        self._permits = threading.Semaphore(limit)
        self._idle: list[_Resource] = []

    @contextlib.contextmanager
    def borrow(self) -> Iterator[_Resource]:
        """A resource that was in use when an exception passed is dropped, as it may be half changed."""
        with self._permits:
            try:
                resource = self._idle.pop()
            except IndexError:
                resource = self._make()
            yield resource
            self._idle.append(resource)
