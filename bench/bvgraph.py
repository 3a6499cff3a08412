"""How fast a BVGraph decodes into edge batches on one core: `python -m bench.bvgraph PATH`."""

import argparse
import time

from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import Edges, ReadOptions
from oocsimrank.runtime.parallel.workers import Workers


def decode(path: str) -> tuple[int, float]:
    """The number of edges, and the CPU seconds that opening and decoding took."""
    started = time.process_time()
    with Workers(1) as workers:
        batches = open_edges(path, ReadOptions(format="bvgraph"), workers).batches
        edges = sum(len(batch.sources) for batch in batches if isinstance(batch, Edges))
    return edges, time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="a .graph file with its .properties beside it")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    edges, _ = decode(arguments.path)  # compiles the kernel and fills the page cache
    times = sorted(decode(arguments.path)[1] for _ in range(arguments.repeats))
    median = times[len(times) // 2]
    print(f"{edges:,} edges in {median:.3f} s of CPU time: {edges / median / 1e6:.0f}M edges/s")


if __name__ == "__main__":
    main()
