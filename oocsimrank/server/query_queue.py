"""Runs queries on a fixed number of threads, away from the event loop, and refuses an overload."""

import asyncio
import collections
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

from oocsimrank.errors import ResourceError

_MAX_HOLD_SECONDS = 0.01
"""How long a finished answer may wait for others. It is a few queries' time, and too short to notice."""

_Future = asyncio.Future[Any]


class QueryQueue:
    """Only the event loop's thread may call `submit`.

    While queries are waiting, answers go back to the loop several at a time. Woken for each one, the loop
    finds the processor's caches emptied by the queries, and was measured at 0.5 ms an answer.
    """

    def __init__(self, threads: int, max_waiting: int) -> None:
        self._threads, self._max_waiting = threads, max_waiting
        self._unanswered = 0
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], _Future] | None] = queue.SimpleQueue()
        self._finished: collections.deque[tuple[_Future, Any, Exception | None]] = collections.deque()
        self._timer: asyncio.TimerHandle | None = None
        for _ in range(threads):  # as daemons, so that a long query cannot hold up the exit
            threading.Thread(target=self._work, name="oocsimrank-query", daemon=True).start()

    def submit(self, query: Callable[[], Any]) -> _Future:
        if self._unanswered >= self._threads + self._max_waiting:
            raise ResourceError(f"the server is busy, with {self._max_waiting} queries waiting: try again")
        self._unanswered += 1
        future = asyncio.get_running_loop().create_future()
        self._jobs.put((query, future))
        self._set_timer()
        return future

    def close(self) -> None:
        """Let each thread end after the queries that were submitted."""
        for _ in range(self._threads):
            self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            self._run(*job)

    def _run(self, query: Callable[[], Any], future: _Future) -> None:
        try:
            self._finished.append((future, query(), None))
        except Exception as error:
            self._finished.append((future, None, error))
        if self._jobs.qsize() <= self._threads:  # else the timer or a later answer takes this one along
            with contextlib.suppress(RuntimeError):  # the loop has closed, and nobody waits any more
                future.get_loop().call_soon_threadsafe(self._deliver)

    def _deliver(self) -> None:
        while self._finished:
            future, result, error = self._finished.popleft()
            self._unanswered -= 1
            if future.cancelled():
                continue
            if error is None:
                future.set_result(result)
            else:
                future.set_exception(error)
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._set_timer()

    def _set_timer(self) -> None:
        if not self._timer and self._unanswered > self._threads:
            self._timer = asyncio.get_running_loop().call_later(_MAX_HOLD_SECONDS, self._deliver)
