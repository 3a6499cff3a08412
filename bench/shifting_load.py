"""One open graph under a load that moves: top 20 of the vertices of one region after another.

    python -m bench.shifting_load web.zarr --memory 384MiB

It uses only the released interface, so the Python of an earlier release can run this file too. The store
needs the integer labels 0 to n - 1. Reads are those that reach the system, whatever its page cache holds.
"""

import argparse
import time

import numpy as np
import psutil

import oocsimrank


def _totals() -> np.ndarray:
    reads = psutil.Process().io_counters()
    return np.array([time.process_time(), reads.read_count, reads.read_chars])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("--memory", default="384MiB")
    parser.add_argument("--regions", type=int, default=4)
    parser.add_argument(
        "--sources", type=int, default=500, help="the vertices of a region that are asked for"
    )
    parser.add_argument("--rounds", type=int, default=6, help="how often each is; the last time is measured")
    arguments = parser.parse_args()
    graph = oocsimrank.open(arguments.store, memory=arguments.memory, threads=1)
    width, random = graph.info()["vertices"] // arguments.regions, np.random.default_rng(0)
    print("| Region | CPU a query | Reads a query | Bytes a query |\n|---|---|---|---|")
    for region in range(arguments.regions):
        sources = region * width + random.choice(width, arguments.sources, replace=False)
        for _ in range(arguments.rounds):
            before = _totals()
            for source in random.permutation(sources).tolist():
                graph.topk(source, 20)
        seconds, reads, size = (_totals() - before) / len(sources)
        print(f"| {region + 1} | {seconds * 1000:.2f} ms | {reads:.1f} | {size / 1024:.1f} KiB |", flush=True)


if __name__ == "__main__":
    main()
