"""The times of `convert` and `index` in 512 MiB, and what norms and weights add to the index.

    python -m bench.index FOLDER --data DATA [--only decks web ...]

A real graph is indexed without norms and then with them, and its store stays in FOLDER/data for the other
benchmarks. A synthetic one is indexed without weights and with weights from 0.001 to 1,000. Run it again with
the same folder to continue.
"""

import argparse
import shutil
from pathlib import Path

from bench.graphs import REAL, SMALL, Tier, conversion
from bench.stages import Stages, report_ratio
from oocsimrank.runtime.sizes import parse_size

_MEMORY = "512MiB"
_WEIGHTS = "--weights", 1000, "--decimals", 3


def timed(stages: Stages, name: str, *arguments: object, piped: list[object] | None = None) -> float:
    record = stages.oocsimrank(name, *arguments, "--memory", _MEMORY, "--quiet", piped=piped)
    report_ratio(f"{name}: peak RSS over {_MEMORY}", record["peak_rss"] / parse_size(_MEMORY), most=1)
    return record["seconds"]


def real(stages: Stages, name: str, data: Path) -> None:
    store = stages.data / f"{name}.zarr"
    timed(stages, f"{name} convert", *conversion(name, data, store))
    timed(stages, f"{name} index", "index", store)
    timed(stages, f"{name} index with norms", "index", store, "--normalize")


def synthetic(stages: Stages, name: str, tier: Tier) -> None:
    store, seconds = stages.data / f"{name}.zarr", []
    for kind, weights in ((name, ()), (f"{name} with weights", _WEIGHTS)):
        options = ["--force"] + ["--weighted"] * bool(weights)
        timed(stages, f"{kind} convert", "convert", "-", store, *options, piped=[*tier.generator, *weights])
        seconds.append(timed(stages, f"{kind} index", "index", store))
    shutil.rmtree(store, ignore_errors=True)
    report_ratio(f"{name}: the index with weights over that without", seconds[1] / seconds[0], most=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=[*REAL, *SMALL], default=[*REAL, *SMALL])
    arguments = parser.parse_args()
    stages = Stages(arguments.folder)
    stages.compile_kernels()
    for name in arguments.only:
        if name in SMALL:
            synthetic(stages, name, SMALL[name])
        else:
            real(stages, name, arguments.data)


if __name__ == "__main__":
    main()
