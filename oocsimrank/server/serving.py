"""The server's process: its share of the memory, its socket, and how it starts and stops."""

import contextlib
import os
import signal
import socket
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import oocsimrank
from oocsimrank.errors import AccuracyWarning, ResourceError, UsageError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.sizes import MIB, format_size, parse_size
from oocsimrank.server import limits
from oocsimrank.server.query_queue import QueryQueue

_SHUTDOWN_SECONDS = 5
"""For queries under way. It is half of the time that Docker allows between SIGTERM and SIGKILL."""


def serve(
    store: Path,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    memory: int | str | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> None:
    """Answer requests until SIGINT or SIGTERM. Port 0 takes any free port."""
    uvicorn = require("uvicorn", "serve")
    require("fastapi", "serve")
    require("httptools", "serve")
    from oocsimrank.server.app import create_app
    from oocsimrank.server.connection import Connection
    from oocsimrank.server.host_check import HostCheck, is_loopback

    graph, threads = _open_beside_server(store, memory, threads)
    family, address = _resolve(host, port)
    with (
        graph,
        _listen(family, address) as listener,
        contextlib.closing(QueryQueue(threads, limits.MAX_WAITING)) as queries,
        warnings.catch_warnings(action="ignore", category=AccuracyWarning),  # answers carry them as notes
    ):
        app: Any = create_app(graph, queries)
        if is_loopback(address[0]):
            app = HostCheck(app, host)
        else:
            Progress(True).notice(
                f"warning: {host} is not a loopback address, and the server has no login: "
                "whoever can reach it can read the graph"
            )
        config = uvicorn.Config(
            app,
            http=Connection,
            lifespan="off",
            ws="none",
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=limits.MAX_CONNECTIONS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        server = uvicorn.Server(config)
        with _stopping_on_signals(server):
            threading.Thread(target=_load_kernels, args=[graph], daemon=True).start()
            url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
            Progress(not quiet).notice(f"serving {store} at {url} until Ctrl-C")
            server.run([listener])


def _open_beside_server(
    store: Path, memory: int | str | None, threads: int | None
) -> tuple[oocsimrank.Graph, int]:
    """The graph, with the memory that the server leaves to it, and the threads which that feeds."""
    total = Budget.default_total() if memory is None else parse_size(memory)
    left = max(1, total - limits.SERVER_BYTES)
    try:
        return oocsimrank.open(store, memory=left, threads=threads), Budget.plan(left, threads).threads
    except ResourceError:
        with oocsimrank.open(store) as graph:
            least = -(-(graph.info()["least_memory"] + limits.SERVER_BYTES) // MIB)
        if total >= least * MIB:
            raise
    raise ResourceError(
        f"a memory budget of {format_size(total)} is too small to serve: pass --memory {least}MiB or more"
    )


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    if not 0 <= port <= 65535:
        raise UsageError(f"port must be from 0 to 65535, not {port}")
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError) as error:
        raise UsageError(f"host {host!r} is not an address or a known name ({error})") from error
    return family, address


def _listen(family: socket.AddressFamily, address: Any) -> socket.socket:
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        problem = f"cannot listen on {address[0]}, port {address[1]} ({os.strerror(error.errno or 0)})"
        raise ResourceError(f"{problem}: pass another --port or --host") from error


@contextlib.contextmanager
def _stopping_on_signals(server: Any) -> Iterator[None]:
    """A signal is the normal way for a server to end, so it must not count as an interruption.

    uvicorn takes the signals while it runs, and then raises them again for the handlers that it found.
    """

    def stop(*details: object) -> None:
        server.should_exit = True

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


def _load_kernels(graph: oocsimrank.Graph) -> None:
    """Ask the page's first questions while its user is still opening a browser."""
    with contextlib.suppress(oocsimrank.Error):  # a request will meet the same error, and report it
        view = graph.side(graph.sides[0]) if graph.sides else graph
        labels = view.vertices(limit=2).tolist()
        view.topk(labels[0], 1)
        view.explain(labels[0], labels[-1])
