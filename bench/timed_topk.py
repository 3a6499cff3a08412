"""Times top-20 queries through the public interface alone, so that the release can run this file too.

python bench/timed_topk.py each|uncached|normalized|all|many STORE MEMORY THREADS LABEL...
"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import oocsimrank

_WARM_UP = 3
"""The first labels only load the kernels."""


def main() -> None:
    kind, store, memory, threads, *given = sys.argv[1:]
    labels = list(map(int, given))
    options: dict[str, Any] = {"normalize": True} if kind == "normalized" else {}
    _load_pages(Path(store))
    graph = oocsimrank.open(store, memory=memory, threads=int(threads))
    for label in labels[:_WARM_UP]:
        graph.topk(label, **options)
    seconds, bytes_before = [], _bytes_read()
    if kind in ("all", "many"):
        list(graph.topk_many(labels[:100]))
        count, began = graph.info()["vertices"] if kind == "all" else len(labels), time.process_time()
        sum(map(len, graph.topk_all() if kind == "all" else graph.topk_many(labels)))
        seconds.append((time.process_time() - began) / count)
    for label in () if seconds else labels[_WARM_UP:]:
        if kind == "uncached":
            _drop_pages(Path(store))
        began = time.process_time()
        graph.topk(label, **options)
        seconds.append(time.process_time() - began)
    print(json.dumps({"seconds": seconds, "bytes": _bytes_read() - bytes_before, "peak_rss": _peak_rss()}))


def _load_pages(store: Path) -> None:
    """Else whichever side runs first would pay for reading the disk."""
    for path in store.rglob("c.*"):
        with path.open("rb") as file:
            while file.read(1 << 20):
                pass


def _drop_pages(store: Path) -> None:
    for path in store.rglob("c.*"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _peak_rss() -> int:
    """`getrusage` would count what the parent held when it started this process."""
    return 1024 * int(Path("/proc/self/status").read_text().partition("\nVmHWM:")[2].split()[0])


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().partition("\nread_bytes:")[2].split()[0])


if __name__ == "__main__":
    main()
