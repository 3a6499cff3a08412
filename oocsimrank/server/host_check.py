"""Refuses requests that reach a loopback address under another name.

Any web page can point its own name at 127.0.0.1 (DNS rebinding), and would then be allowed to read the
answers. Its requests still carry that name in their Host header.
"""

import functools
import ipaddress
import re
from typing import Any

from oocsimrank.server.refusals import refusal

_HOST_AND_PORT = re.compile(r"(?:\[(?P<bracketed>[^]]+)\]|(?P<plain>[^:]+))(?::[0-9]*)?")
_REFUSAL = "this server listens on loopback, and answers only requests for localhost or a loopback address"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class HostCheck:
    """ASGI middleware. It also allows `own_host`, and any port, since a tunnel may start at another."""

    def __init__(self, app: Any, own_host: str) -> None:
        self._app, self._own_host = app, own_host.lower()

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        header = next((value for name, value in scope["headers"] if name == b"host"), b"")
        app = self._app if _is_allowed(header, self._own_host) else refusal(400, _REFUSAL)
        await app(scope, receive, send)


@functools.lru_cache(maxsize=16)
def _is_allowed(header: bytes, own_host: str) -> bool:
    parts = _HOST_AND_PORT.fullmatch(header.decode("latin-1").lower())
    host = parts and (parts["bracketed"] or parts["plain"])
    return bool(host and (host == own_host or is_loopback(host)))
