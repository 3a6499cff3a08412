"""Targets on tiled graphs, whose exact answers are those of a real graph.

    python -m bench.tiled queries|join|billion|star FOLDER --data DATA

DATA holds `snap/` and `exact/`. Run it again with the same folder to continue.
"""

import argparse
import shutil
import sys
import time
from pathlib import Path

import numpy as np

import oocsimrank
from bench.stages import Record, Stages, report_ratio
from oocsimrank.runtime.sizes import parse_size
from tools.exact import KnownGraph
from tools.tile import Tiling

_TIGHT, _AMPLE = "512MiB", "16GiB"
_ENRON_COPIES = 272


def tiled_store(stages: Stages, name: str, file: Path, copies: int, memory: str, *options: object) -> Path:
    store, generator = (
        stages.data / f"{name}.zarr",
        [sys.executable, "-m", "tools.tile", file, "--copies", copies],
    )
    stages.oocsimrank(
        f"{name} convert", "convert", "-", store, "--force", "--memory", memory, *options, piped=generator
    )
    stages.oocsimrank(f"{name} index", "index", store, "--memory", memory, "--threads", 2)
    return store


def check_memory(stages: Stages, name: str, memory: str) -> None:
    peaks = [record.get("peak_rss", 0) for stage, record in stages.results.items() if stage.startswith(name)]
    report_ratio(f"{name}: peak RSS over {memory}", max(peaks) / parse_size(memory), most=1)


def queries(stages: Stages, data: Path) -> None:
    file, budget = data / "snap" / "email-Enron.txt.gz", ("--memory", _TIGHT)
    store = tiled_store(stages, "enron", file, _ENRON_COPIES, _TIGHT)
    errors = stages.once("errors of enron", lambda: _row_errors(store, KnownGraph.read(data, "email-Enron")))
    sweeps = stages.module("sweeps of enron", "bench.baselines", "sweeps", store)["output"]["source_seconds"]
    medians = {
        "compressed": stages.module("enron queries", "bench.queries", store, "--kinds", "topk", *budget)
    }
    alone = stages.oocsimrank(
        "enron index on one thread", "index", store, "--seed", 1, "--force", "--threads", 1, *budget
    )
    shutil.rmtree(store, ignore_errors=True)
    store = tiled_store(stages, "enron mapped", file, _ENRON_COPIES, _TIGHT, "--compression", "none")
    medians["mapped"] = stages.module(
        "enron mapped queries", "bench.queries", store, "--kinds", "topk", *budget
    )
    shutil.rmtree(store, ignore_errors=True)

    check_memory(stages, "enron", _TIGHT)
    report_ratio("largest error over 0.005", errors["output"]["largest"] / 0.005, most=1)
    report_ratio(
        "index, one thread over two", alone["seconds"] / stages.results["enron index"]["seconds"], least=1.6
    )
    for kind, record in medians.items():
        report_ratio(
            f"full sweeps over the median top 20, {kind}",
            1000 * sweeps / record["output"]["topk"]["median_ms"],
            least=100,
        )


def _row_errors(store: Path, known: KnownGraph) -> Record:
    began, tiling, worst = time.perf_counter(), Tiling(known.edges, _ENRON_COPIES), 0.0
    with oocsimrank.open(store, memory=_TIGHT) as graph:
        for copy, (source, exact) in enumerate(zip(*known.sample(100), strict=True)):
            row = graph.source(int(tiling.label(copy, known.labels[source])))
            copies, originals = tiling.locate(row.vertices)
            assert np.all(copies == copy)
            worst = max(worst, float(np.abs(known.dense(originals, row.scores) - exact).max()))
    return {"seconds": time.perf_counter() - began, "output": {"largest": worst}}


def join(stages: Stages, data: Path) -> None:
    copies, pairs = 965, 14_607
    file = data / "snap" / "wiki-Vote.txt"
    store = tiled_store(stages, "reversed votes", file, copies, _TIGHT, "--reverse")
    command = "join", store, "--threshold", 0.2, "--count", "--memory"
    tight, ample = (
        stages.oocsimrank("spilling join", *command, _TIGHT),
        stages.oocsimrank("ample join", *command, _AMPLE),
    )
    shutil.rmtree(store, ignore_errors=True)
    check_memory(stages, "spilling join", _TIGHT)
    report_ratio("miscount", abs(tight["output"] / (copies * pairs) - 1), most=0.01)
    report_ratio("difference of the two counts", abs(tight["output"] - ample["output"]), most=0)
    report_ratio("peak disk over the budget", tight["peak_disk"] / parse_size(_TIGHT), least=3)
    report_ratio(f"time under {_TIGHT} over {_AMPLE}", tight["seconds"] / ample["seconds"], most=2)


def billion(stages: Stages, data: Path) -> None:
    copies, pairs = 9645, 31
    store = tiled_store(stages, "votes", data / "snap" / "wiki-Vote.txt", copies, "2GiB")
    found = stages.oocsimrank("votes join", "join", store, "--threshold", 0.2, "--count", "--memory", "2GiB")
    shutil.rmtree(store, ignore_errors=True)
    check_memory(stages, "votes", "2GiB")
    report_ratio("miscount", abs(found["output"] / (copies * pairs) - 1), most=0.01)


def star(stages: Stages, data: Path) -> None:
    store, output = stages.data / "star.zarr", stages.data / "star.tsv"
    oocsimrank.convert([(0, leaf) for leaf in range(1, 10_001)], store, force=True).build_index(decay=0.8)
    stages.oocsimrank("star join", "join", store, "--threshold", 0.5, "-o", output, "--memory", _TIGHT)
    if output.exists():
        with open(output, "rb") as file:
            lines = sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 20), b""))
        output.unlink()
        report_ratio("pairs missing or extra", abs(lines - 1 - 49_995_000), most=0)
    shutil.rmtree(store)
    check_memory(stages, "star", _TIGHT)


def main() -> None:
    targets = {target.__name__: target for target in (queries, join, billion, star)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("target", choices=targets)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    arguments = parser.parse_args()
    stages = Stages(arguments.folder)
    stages.compile_kernels()
    targets[arguments.target](stages, arguments.data)


if __name__ == "__main__":
    main()
