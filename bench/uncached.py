"""Times `index` with the store in the page cache and kept out of it, and counts the bytes that it moves.

    python -m bench.uncached STORE --memory 360MiB [--baseline PYTHON --baseline-store STORE]

It replaces the store's index. Another thread drops the pages of all its files, work files too, whenever the
index has read and written half of `--memory`. The bytes from the device show how well that went.
"""

import argparse
import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

from bench import measure
from bench.stages import report_ratio
from bench.timed_topk import load_pages
from oocsimrank.runtime.sizes import format_size, parse_size
from oocsimrank.store.layout import Store

_LOOK_SECONDS = 0.02


def drop_pages(folder: Path) -> None:
    """A page that has yet to be written is sent to the disk, and goes the next time."""
    for place, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError), open(Path(place, name), "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def kept_uncached(folder: Path, allowance: int) -> Iterator[None]:
    """Drop the folder's pages each time that the command which runs meanwhile has moved so many bytes."""
    done = threading.Event()

    def watch() -> None:
        dropped_at, children = 0, list[psutil.Process]()
        while not done.wait(_LOOK_SECONDS):
            with contextlib.suppress(psutil.Error):
                children = children if len(children) > 1 else psutil.Process().children(recursive=True)
                counters = [child.io_counters() for child in children]
                if (moved := sum(c.read_chars + c.write_chars for c in counters)) > dropped_at + allowance:
                    dropped_at = moved
                    drop_pages(folder)

    os.sync()
    drop_pages(folder)
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def _index(name: str, python: str, store: Path, memory: str, is_cached: bool) -> measure.Measurement:
    seed = 1 - min(1, (Store.open(store).index or {"seed": 1})["seed"])  # the same index would not be made
    if is_cached:
        load_pages(store / "in")
        load_pages(store / "out")
    with contextlib.nullcontext() if is_cached else kept_uncached(store, parse_size(memory) // 2):
        options = "--memory", memory, "--seed", seed, "--force", "--quiet"
        taken = measure.run([python, "-m", "oocsimrank", "index", store, *options])
    sizes = map(format_size, (taken.bytes_read, taken.device_bytes_read, taken.bytes_written, taken.peak_rss))
    times = f"{name}: {taken.seconds:.1f} s, {taken.cpu_seconds:.1f} s of processor"
    print(times + ", read {} ({} from the device), wrote {}, peak RSS {}".format(*sizes), flush=True)
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store", type=Path)
    parser.add_argument("--memory", required=True)
    parser.add_argument("--baseline", help="the Python of an environment with an earlier version")
    parser.add_argument("--baseline-store", type=Path)
    arguments = parser.parse_args()
    cached = _index("cached", sys.executable, arguments.store, arguments.memory, True)
    uncached = _index("uncached", sys.executable, arguments.store, arguments.memory, False)
    report_ratio("peak RSS over the budget", uncached.peak_rss / parse_size(arguments.memory), most=1)
    report_ratio("the uncached time over the cached", uncached.seconds / cached.seconds, most=2)
    if arguments.baseline:
        other = _index("baseline", arguments.baseline, arguments.baseline_store, arguments.memory, True)
        ratio = (other.bytes_read + other.bytes_written) / (uncached.bytes_read + uncached.bytes_written)
        report_ratio("the earlier version's bytes over ours", ratio, least=3)
        report_ratio("its cached time over ours", other.seconds / cached.seconds, least=1)


if __name__ == "__main__":
    main()
