"""One client's connection. uvicorn sets no limit on the time or the memory that a request's start takes."""

import time
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from oocsimrank.server import limits


class Connection(HttpToolsProtocol):
    """While it waits for a request, it gives its place to a newcomer, and closes if the wait is long."""

    connections: Any

    def connection_made(self, transport: Any) -> None:
        if len(self.connections) + 1 >= limits.MAX_CONNECTIONS:
            self._make_room()
        super().connection_made(transport)
        self._idle_since = time.monotonic()
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def on_url(self, url: bytes) -> None:
        """Keep just enough of an overlong address for `SizeCheck` to refuse it."""
        super().on_url(url[: limits.MAX_ADDRESS_BYTES + 1 - len(self.url)])

    def on_response_complete(self) -> None:
        self._idle_since = time.monotonic()
        super().on_response_complete()

    @property
    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete or self.cycle.more_body

    def _make_room(self) -> None:
        if idle := [other for other in self.connections if other._is_idle]:
            longest = min(idle, key=lambda other: other._idle_since)
            self.connections.discard(longest)  # closing would do so only in the loop's next turn
            longest.transport.close()

    def _watch(self) -> None:
        left = limits.MAX_IDLE_SECONDS - (time.monotonic() - self._idle_since if self._is_idle else 0)
        if left > 0:
            self._timer = self.loop.call_later(left, self._watch)
        else:
            self.transport.close()
