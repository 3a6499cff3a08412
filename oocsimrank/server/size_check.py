"""Refuses a request that is too large, before its body is read."""

from typing import Any

from fastapi import Response

from oocsimrank.runtime.sizes import format_size
from oocsimrank.server import limits
from oocsimrank.server.refusals import refusal


class SizeCheck:
    """ASGI middleware. A body counts against the server's memory until its request is answered."""

    def __init__(self, app: Any) -> None:
        self._app, self._held = app, 0

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        headers = dict(scope["headers"])
        size = int(headers.get(b"content-length", 0))
        if response := self._refusal(scope, headers, size):
            return await response(scope, receive, send)
        self._held += size
        try:
            await self._app(scope, receive, send)
        finally:
            self._held -= size

    def _refusal(self, scope: dict[str, Any], headers: dict[bytes, bytes], size: int) -> Response | None:
        if len(scope["raw_path"]) + len(b"?") + len(scope["query_string"]) > limits.MAX_ADDRESS_BYTES:
            problem = f"the address is longer than {limits.MAX_ADDRESS_BYTES:,} bytes"
            return refusal(414, f"{problem}: send the parameters by POST, as a JSON object")
        if b"transfer-encoding" in headers:
            return refusal(411, "the body has no stated length: send it with a Content-Length header")
        if size > limits.MAX_BODY_BYTES:
            problem = f"the body is larger than {format_size(limits.MAX_BODY_BYTES)}"
            return refusal(413, f"{problem}: give fewer labels, or use the command line's files of labels")
        if self._held + size > limits.MAX_HELD_BODY_BYTES:
            return refusal(503, "the server is busy with other long requests: try again")
        return None
