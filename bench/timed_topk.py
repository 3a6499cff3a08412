"""Times top-k queries through the public interface alone, so that an earlier version can run this file too.

python bench/timed_topk.py each|uncached|all STORE SETTINGS_AS_JSON
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import oocsimrank

_WARM_UP = 12
"""The first sources only load the kernels."""
_RUN, _JOB = 512, 16_384
"""`all` takes a run of consecutive sources for each 25 of `sources`. Repeats make the job long for free."""


def main() -> None:
    kind, store, settings = sys.argv[1], Path(sys.argv[2]), json.loads(sys.argv[3])
    warnings.simplefilter("ignore")
    load_pages(store)
    graph = oocsimrank.open(store, memory=settings["memory"], threads=1)
    view = graph.side(settings["side"]) if settings["side"] else graph
    labels, options = view.vertices(), {"k": settings["k"], "normalize": settings["normalize"]}
    places = np.random.default_rng(1).integers(len(labels), size=_WARM_UP + settings["sources"])
    for label in labels[places[:_WARM_UP]].tolist():
        view.topk(label, **options)
    seconds, bytes_before = [], _bytes_read()
    if kind == "all":
        asked = np.unique(places[_WARM_UP::25, None] // _RUN * _RUN + np.arange(_RUN)) % len(labels)
        for run in (places[0] // _RUN * _RUN + np.arange(64)) % len(labels), asked:
            began = time.process_time()
            job = np.append(labels[run], np.full(max(0, _JOB - len(run)), labels[run[0]]))
            sum(map(len, view.topk_many(job, **options)))
            seconds = [(time.process_time() - began) / len(run)]
    clock = time.perf_counter if kind == "uncached" else time.process_time
    for label in () if seconds else labels[places[_WARM_UP:]].tolist():
        if kind == "uncached":
            _drop_pages(store)
        began = clock()
        view.topk(label, **options)
        seconds.append(clock() - began)
    print(json.dumps({"seconds": seconds, "bytes": _bytes_read() - bytes_before, "peak_rss": _peak_rss()}))


def load_pages(store: Path) -> None:
    """Else whichever side runs first would pay for reading the disk."""
    for path in store.rglob("c.*"):
        with path.open("rb") as file:
            while file.read(1 << 20):
                pass


def _drop_pages(store: Path) -> None:
    for path in store.rglob("c.*"):
        with path.open("rb") as file:
            os.fdatasync(file.fileno())  # the pages of a fresh copy cannot be dropped until they are written
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _peak_rss() -> int:
    """`getrusage` would count what the parent held when it started this process."""
    return 1024 * int(Path("/proc/self/status").read_text().partition("\nVmHWM:")[2].split()[0])


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().partition("\nread_bytes:")[2].split()[0])


if __name__ == "__main__":
    main()
