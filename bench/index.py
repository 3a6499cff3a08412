"""The time of `index` at 100M edges in 512 MiB: beside the last release, also with norms, and with weights.

    python -m bench.index FOLDER --data DATA --release RELEASE/bin/oocsimrank [--only crawl web ...]

`crawl` is 31 copies of the real cnr-2000 in their own order, from DATA/webgraph. `web` and `social` are
synthetic. Their weights go from 0.001 to 1000 if `weighted`, and from 1 to 5 if `rated`. Run it again with
the same folder to continue.
"""

import argparse
import os
import shutil
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import oocsimrank
from bench.baselines import load
from bench.measure import OOCSIMRANK
from bench.scale import SMALL
from bench.stages import Stages, report_ratio
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.store import layout
from tools.edge_text import print_edges

_MEMORY = "512MiB"
_COPIES = 31
_WEIGHTS = {"weighted": ("--weights", 1000, "--decimals", 3), "rated": ("--weights", 5)}
_OPTIONS = (*_WEIGHTS, "normalize")
_TARGETS = ("crawl", *SMALL, *(f"{shape}-{option}" for option in _OPTIONS for shape in SMALL))

Command = Sequence[object]


def print_copies(store: Path) -> None:
    """Copies of a graph, one after the other, which keeps its locality."""
    offsets, ids = load(layout.Store.open(store), layout.OUT_OFFSETS, layout.OUT_IDS)
    vertices = len(offsets) - 1
    edges = np.stack([np.repeat(np.arange(vertices), np.diff(offsets)), ids], 1)
    print_edges(part + copy * vertices for copy in range(_COPIES) for part in np.array_split(edges, 16))


def converted(stages: Stages, name: str, arguments: argparse.Namespace) -> Path:
    """The release converts what it can, since it could not open a newer store."""
    store, (shape, _, option) = stages.data / f"{name}.zarr", name.partition("-")
    if store.exists():
        return store
    if shape == "crawl":
        one = stages.data / "cnr-2000.zarr"
        oocsimrank.convert(arguments.data / "webgraph" / "cnr-2000.graph", one, force=True)
        code = f"from bench.index import *; print_copies(Path({str(one)!r}))"
        generator: Command = [sys.executable, "-c", code]
    else:
        generator = [*SMALL[shape].generator, *_WEIGHTS.get(option, ())]
    program = [*OOCSIMRANK, "convert", "--weighted"] if option else [*released(arguments), "convert"]
    stages.measured([*program, "-", store, "--quiet"], generator)
    return store


def released(arguments: argparse.Namespace) -> Command:
    return "env", "-u", "PYTHONPATH", "-u", "NUMBA_CACHE_DIR", arguments.release


def timed(stages: Stages, name: str, program: Command, store: Path, *options: str) -> float:
    """Index a linked copy of the store, after a small graph has had the kernels compiled."""
    copy = stages.data / "indexed.zarr"
    if name not in stages.results:
        small, weights = stages.data / "small.txt", ["--weighted"] * layout.Store.open(store).is_weighted
        small.write_text("".join(f"{u} {v} {u + 1}\n" for u in range(4) for v in range(u, 600)))
        shutil.rmtree(copy, ignore_errors=True)
        stages.measured([*program, "convert", small, copy, "--quiet", *weights])
        stages.measured([*program, "index", copy, "--quiet", *options])
        shutil.rmtree(copy)
        shutil.copytree(store, copy, copy_function=os.link)
    limits = "--memory", _MEMORY, "--threads", 2
    record = stages.command(
        name, [*program, "index", copy, "--seed", 1, "--force", "--quiet", *limits, *options]
    )
    shutil.rmtree(copy, ignore_errors=True)
    report_ratio(f"{name}: peak RSS over {_MEMORY}", record["peak_rss"] / parse_size(_MEMORY), most=1)
    return record["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--release", type=Path, required=True, help="the release's `oocsimrank` program")
    parser.add_argument("--only", nargs="+", choices=_TARGETS, default=_TARGETS)
    parser.add_argument("--runs", type=int, default=3, help="of each side in turn; the median ratio counts")
    arguments = parser.parse_args()
    stages = Stages(arguments.folder)
    for target in arguments.only:
        ratio = statistics.median(_ratio(stages, target, run, arguments) for run in range(arguments.runs))
        if target.partition("-")[2] in _WEIGHTS:
            report_ratio(f"{target}: the time over a plain index's", ratio, most=2)
        else:
            report_ratio(f"{target}: our time over the release's", ratio, most=1)


def _ratio(stages: Stages, target: str, run: int, arguments: argparse.Namespace) -> float:
    """Both sides run one after the other, since a shared host's speed drifts within minutes."""
    (shape, _, option), name = target.partition("-"), f"{target}, run {run + 1}"
    store = converted(stages, shape, arguments)
    if option in _WEIGHTS:
        weighted = timed(stages, name, OOCSIMRANK, converted(stages, target, arguments))
        return weighted / timed(stages, f"{name}, plain", OOCSIMRANK, store)
    ours = timed(stages, name, OOCSIMRANK, store, *["--normalize"] * bool(option))
    return ours / timed(
        stages, f"{name}, the release", released(arguments), store, *["--fine-norms"] * bool(option)
    )


if __name__ == "__main__":
    main()
