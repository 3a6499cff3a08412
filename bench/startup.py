"""A warm one-shot `topk` from the shell, beside the imports it cannot avoid: `python -m bench.startup`."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from bench import measure

_EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "recipes.csv"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=11)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "recipes.zarr"
        measure.run([*measure.OOCSIMRANK, "convert", _EXAMPLE, store, "--quiet"])
        measure.run([*measure.OOCSIMRANK, "index", store, "--quiet"])
        commands: dict[str, list[object]] = {
            "oocsimrank --version": [*measure.OOCSIMRANK, "--version"],
            'python -c "import numba"': [sys.executable, "-c", "import numba"],
            "oocsimrank topk": [*measure.OOCSIMRANK, "topk", store, "pesto"],
        }
        # In turns, so that other load falls on all alike. The first turn fills the caches.
        turns = [[measure.run(command) for command in commands.values()] for _ in range(runs + 1)][1:]
    print(f"| Median of {runs} | Wall | CPU | Peak RSS |\n|---|---|---|---|")
    for name, taken in zip(commands, zip(*turns, strict=True), strict=True):
        wall = statistics.median(run.seconds for run in taken)
        cpu = statistics.median(run.cpu_seconds for run in taken)
        peak = statistics.median(run.peak_rss for run in taken)
        print(f"| `{name}` | {wall:.2f} s | {cpu:.2f} s | {peak / 2**20:.0f} MiB |")


if __name__ == "__main__":
    main()
