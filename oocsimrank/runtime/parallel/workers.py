"""The thread pool. Kernels run in it, so the calling thread stays free to take Ctrl-C."""

import collections
import contextvars
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Workers:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads, "oocsimrank")
        self.stopping = threading.Event()
        """Set once the results are no longer wanted."""

    def check_stopping(self) -> None:
        """A long task calls this between kernels."""
        if self.stopping.is_set():
            raise CancelledError

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        """The task gets the caller's context, so whatever stops the caller's query stops the task too."""
        return self._pool.submit(contextvars.copy_context().run, function, *arguments)

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """Results in order. At most `threads + 1` items are started and not yet consumed."""
        started: collections.deque[Future[_Result]] = collections.deque()
        for item in items:
            started.append(self.submit(function, item))
            if len(started) > self.threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()

    def run(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """All results in order, for few items with small results."""
        futures = [self.submit(function, item) for item in items]
        for future in wait(futures, return_when=FIRST_EXCEPTION).done:
            future.result()  # a failure is raised without waiting for the others
        return [future.result() for future in futures]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.stopping.set()
        interrupted = kind is not None and issubclass(kind, KeyboardInterrupt)
        self._pool.shutdown(wait=not interrupted, cancel_futures=True)
