"""The server beside the library on one store: `python -m bench.server STORE --memory 512MiB`.

Both answer a top 20 for the same random sources, in alternating rounds, so that other load falls on both
alike. The server's 8 clients keep their connections open, and run on this machine. The library is called from
as many threads as suit it best.
"""

import argparse
import collections
import contextlib
import json
import os
import re
import selectors
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import psutil

import oocsimrank
from bench.measure import OOCSIMRANK
from oocsimrank.runtime.sizes import MIB, parse_size

CLIENTS = 8
ROUNDS = 10
TARGET_RATIO = 0.7
MAX_GROWTH = 0.02
"""Of the RSS over the second half of the requests. In the first half the cache may still be filling."""
_WARM_UP = 1000
_TIMEOUT_SECONDS = 600
_CONTENT_LENGTH = re.compile(rb"content-length: (\d+)\r\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--memory", default="512MiB")
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--compare-every", type=int, default=1, metavar="N", help="time and check 1 in N")
    arguments = parser.parse_args()
    with oocsimrank.open(arguments.store, memory=arguments.memory) as graph:
        sources = np.random.default_rng(0).choice(graph.vertices(), _WARM_UP + arguments.requests)
        with _serving(arguments.store, arguments.memory) as (process, port):
            report = _compare(graph, process, port, sources, arguments.compare_every)
    print(json.dumps(report))
    checks = {
        "the share of the library's rate": report["ratio"] >= TARGET_RATIO,
        "the same answers": report["different_answers"] == 0,
        "the budget": report["peak_rss_mib"] * MIB <= parse_size(arguments.memory),
        "a flat RSS": report["rss_mib"][-1] <= report["rss_mib"][ROUNDS // 2 - 1] * (1 + MAX_GROWTH),
    }
    if missed := [name for name, holds in checks.items() if not holds]:
        sys.exit(f"missed: {', '.join(missed)}")


def _compare(
    graph: oocsimrank.Graph, process: psutil.Process, port: int, sources: Any, every: int
) -> dict[str, Any]:
    warm_up, sources = sources[:_WARM_UP].tolist(), sources[_WARM_UP:]
    _ask_server(port, warm_up)
    _ask_library(graph, warm_up, 1)
    choices = {1, min(CLIENTS, os.cpu_count() or 1), CLIENTS}
    threads = min(choices, key=lambda count: _ask_library(graph, warm_up, count)[0])

    library_seconds = server_seconds = 0.0
    compared, different, rss = 0, 0, []
    cpu: dict[str, float] = collections.defaultdict(float)
    for part in np.array_split(sources, ROUNDS):
        with _adding_cpu(cpu, library=psutil.Process()):
            seconds, rows = _ask_library(graph, part[::every].tolist(), threads)
        library_seconds += seconds
        with _adding_cpu(cpu, server=process, clients=psutil.Process()):
            seconds, bodies = _ask_server(port, part[::every].tolist())
        server_seconds += seconds
        different += sum(
            json.loads(body)["results"] != _results(row) for body, row in zip(bodies, rows, strict=True)
        )
        _ask_server(port, np.delete(part, np.s_[::every]).tolist())
        compared += len(rows)
        rss.append(round(process.memory_info().rss / MIB, 1))
        rates = f"library {compared / library_seconds:.0f}/s, server {compared / server_seconds:.0f}/s"
        print(f"round {len(rss)} of {ROUNDS}: {rates}, {different} differ, {rss[-1]} MiB", file=sys.stderr)
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())[0]
    return {
        "requests": len(sources),
        "compared": compared,
        "library_threads": threads,
        "library_per_second": round(compared / library_seconds),
        "server_per_second": round(compared / server_seconds),
        "ratio": round(library_seconds / server_seconds, 3),
        "cpu_microseconds_each": {name: round(1e6 * spent / compared) for name, spent in cpu.items()},
        "different_answers": different,
        "rss_mib": rss,
        "peak_rss_mib": round(int(peak) / 1024, 1),
    }


@contextlib.contextmanager
def _adding_cpu(totals: dict[str, float], **processes: psutil.Process) -> Iterator[None]:
    """Processor time shows what a request costs even where other load disturbs the rates."""
    before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
    yield
    for name, process in processes.items():
        totals[name] += sum(process.cpu_times()[:2]) - before[name]


@contextlib.contextmanager
def _serving(store: Path, memory: str) -> Iterator[tuple[psutil.Process, int]]:
    command = [*OOCSIMRANK, "serve", str(store), "--port", "0", "--memory", memory]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stderr or ():
                if address := re.search(r"http://127\.0\.0\.1:(\d+)/", line):
                    yield psutil.Process(process.pid), int(address[1])
                    return
                print(line, end="", file=sys.stderr)
            sys.exit("the server did not start")
        finally:
            process.terminate()


def _ask_library(graph: oocsimrank.Graph, sources: Sequence[Any], threads: int) -> tuple[float, list[Any]]:
    rows: list[Any] = [None] * len(sources)
    waiting = iter(range(len(sources)))

    def work(thread: int) -> None:
        for number in waiting:
            rows[number] = graph.topk(sources[number], 20)

    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(threads)))
    return time.perf_counter() - began, rows


def _ask_server(port: int, sources: Sequence[Any]) -> tuple[float, list[bytes]]:
    """The clients are bare sockets: an HTTP library would take much of the cores that the server needs."""
    template = "GET /api/topk?source={}&k=20 HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"
    requests = [template.format(quote(str(source))).encode() for source in sources]
    waiting, bodies = collections.deque(range(len(sources))), [b""] * len(sources)
    asked: dict[Any, int] = {}
    with selectors.DefaultSelector() as selector:
        began = time.perf_counter()
        while waiting or asked:
            while waiting and len(asked) < CLIENTS:
                client: Any = socket.create_connection(("127.0.0.1", port))
                selector.register(client, selectors.EVENT_READ, bytearray())
                asked[client] = waiting.popleft()
                client.sendall(requests[asked[client]])
            for key, _ in selector.select(_TIMEOUT_SECONDS) or sys.exit("the server does not answer"):
                client = key.fileobj
                try:
                    if (body := _receive(client, key.data)) is None:
                        continue
                    bodies[asked.pop(client)] = body
                    if waiting:
                        asked[client] = waiting.popleft()
                        client.sendall(requests[asked[client]])
                        continue
                except ConnectionError:  # the server closes a connection that a stalled client has left idle
                    waiting.appendleft(asked.pop(client))
                selector.unregister(client)
                client.close()
        return time.perf_counter() - began, bodies


def _receive(client: Any, received: bytearray) -> bytes | None:
    """The body of the response, once all of it has come."""
    if not (piece := client.recv(1 << 16)):
        raise ConnectionError
    received += piece
    start, length = received.find(b"\r\n\r\n") + 4, _CONTENT_LENGTH.search(received)
    if start < 4 or not length or len(received) < start + int(length[1]):
        return None
    if not received.startswith(b"HTTP/1.1 200"):
        sys.exit(received.decode())
    body = bytes(received[start:])
    received.clear()
    return body


def _results(row: oocsimrank.Row) -> list[dict[str, Any]]:
    pairs = zip(row.vertices.tolist(), row.scores.tolist(), strict=True)
    return [{"source": row.source, "target": target, "score": score} for target, score in pairs]


if __name__ == "__main__":
    main()
