"""Runs queries on a fixed number of threads, away from the event loop, and refuses an overload."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

from oocsimrank.errors import ResourceError


class QueryQueue:
    """Only the event loop's thread may call `submit`.

    A `ThreadPoolExecutor` would cost a second future and its lock for each query, and the interpreter would
    wait for its threads at exit, however long a query takes.
    """

    def __init__(self, threads: int, max_waiting: int) -> None:
        self._threads, self._max_waiting = threads, max_waiting
        self._unfinished = 0
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        for _ in range(threads):
            threading.Thread(target=self._work, name="oocsimrank-query", daemon=True).start()

    def submit(self, query: Callable[[], Any]) -> asyncio.Future[Any]:
        if self._unfinished >= self._threads + self._max_waiting:
            raise ResourceError(f"the server is busy, with {self._max_waiting} queries waiting: try again")
        self._unfinished += 1
        future = asyncio.get_running_loop().create_future()
        self._jobs.put((query, future))
        return future

    def close(self) -> None:
        """Let each thread end after the queries that were submitted."""
        for _ in range(self._threads):
            self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            self._run(*job)

    def _run(self, query: Callable[[], Any], future: asyncio.Future[Any]) -> None:
        result = failure = None
        try:
            result = query()
        except Exception as error:
            failure = error
        with contextlib.suppress(RuntimeError):  # the loop has closed, and nobody waits any more
            future.get_loop().call_soon_threadsafe(self._finish, future, result, failure)

    def _finish(self, future: asyncio.Future[Any], result: Any, failure: Exception | None) -> None:
        self._unfinished -= 1
        if future.cancelled():
            return
        if failure is None:
            future.set_result(result)
        else:
            future.set_exception(failure)
