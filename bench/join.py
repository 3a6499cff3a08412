"""The join on real graphs, and on a star and a clique. `bench.scale` has the large ones.

python -m bench.join crawls|normalized|decks FOLDER --data DATA
python -m bench.join dense FOLDER [--clique 10000]
"""

import argparse
import shutil
import sys
from pathlib import Path
from statistics import median

import numpy as np

import oocsimrank
from bench.graphs import conversion
from bench.measure import OOCSIMRANK
from bench.stages import Record, Stages, report_ratio
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import GIB, parse_size
from oocsimrank.store.builder import LabelWriter, StoreBuilder
from oocsimrank.store.layout import LabelSpace

_TIGHT = "512MiB"
_STAR_LEAVES = 100_000
_NORMALIZED = {"gowalla": ("item", 0.5), "linux": ("file", 0.5), "decks": ("deck", 0.9)}
"""The side that is joined, and the threshold."""


def count_stage(
    stages: Stages,
    name: str,
    store: Path,
    memory: str,
    threshold: float = 0.2,
    against: str | None = None,
) -> Record:
    """Count the pairs, and check the memory and the estimate.

    With `against`, the count is that of `bench.join_accuracy`, which then checks the same pairs.
    """
    options = store, "--threshold", threshold, "--memory", memory, "--count"
    expected = stages.oocsimrank(f"{name} estimate", "join", *options, "--estimate", "--json")["output"]

    def checked_count() -> Record:
        record = stages.measured(
            [sys.executable, "-m", "bench.join_accuracy", *options, "--against", against]
        )
        return record | {"accuracy": record["output"], **record["output"].pop("join")}

    if against:
        counted = stages.once(f"{name} join", checked_count)
        _report_accuracy(name, counted["accuracy"])
    else:
        counted = stages.oocsimrank(f"{name} join", "join", *options, "--quiet")
    report_ratio(
        f"{name}: the join's peak RSS over the budget", counted["peak_rss"] / parse_size(memory), most=1
    )
    for figure, found in (("pairs", "output"), ("seconds", "seconds"), ("disk", "peak_disk")):
        report_ratio(
            f"{name}: estimated {figure} over the real", expected[figure] / max(1, counted[found]), 1 / 3, 3
        )
    return counted


def threads_stage(stages: Stages, name: str, store: Path, memory: str, rounds: int = 1) -> None:
    """Goes by the median of the rounds, which a join of a few seconds needs."""
    command = "join", store, "--threshold", 0.2, "--count", "--memory", memory, "--quiet", "--threads"

    def seconds(threads: int, number: int) -> float:
        return stages.oocsimrank(f"{name} join {number}, --threads {threads}", *command, threads)["seconds"]

    ratio = median(seconds(1, number) / seconds(2, number) for number in range(1, rounds + 1))
    report_ratio(f"{name}: the join on one thread over two", ratio, least=1.6)


def accuracy_stage(stages: Stages, name: str, store: Path, *options: object) -> None:
    """Check the pairs as they are written, with their scores."""
    checked = stages.module(f"{name} join accuracy", "bench.join_accuracy", store, *options)
    _report_accuracy(name, checked["output"])


def _report_accuracy(name: str, found: Record) -> None:
    for figure in ("precision", "recall"):
        report_ratio(f"{name}: the join's {figure} over {found['pairs']:,} pairs", found[figure], least=0.999)


def indexed(stages: Stages, data: Path, name: str, *index_options: str) -> Path:
    """A store that `bench.index` left in the folder is used as it is."""
    store = stages.data / f"{name}.zarr"
    if not store.exists():
        stages.measured([*OOCSIMRANK, *conversion(name, data, store)])
    stages.measured([*OOCSIMRANK, "index", store, *index_options, "--quiet"])
    return store


def crawls(stages: Stages, arguments: argparse.Namespace) -> None:
    for name in ("cnr-2000", "cnr-2000-t"):
        store = indexed(stages, arguments.data, name)
        count_stage(stages, name, store, _TIGHT)
        threads_stage(stages, name, store, _TIGHT, rounds=3)
        accuracy_stage(stages, name, store)
        if name == "cnr-2000":
            for threshold in (0.1, 0.4):
                count_stage(stages, f"{name} at {threshold}", store, _TIGHT, threshold)
            command = "join", store, "--threshold", 0.2, "--memory", _TIGHT, "--quiet"
            for kind, options in (("pairs", ()), ("groups", ("--groups",))):
                written = stages.oocsimrank(
                    f"{name} {kind}", *command, *options, "-o", stages.data / f"{kind}.parquet"
                )
                report_ratio(
                    f"{kind}: peak RSS over the budget", written["peak_rss"] / parse_size(_TIGHT), most=1
                )


def normalized(stages: Stages, arguments: argparse.Namespace) -> None:
    """Groups by normalized scores, beside the normalized top 20 of the same side, in processor time."""
    for name, (side, threshold) in _NORMALIZED.items():
        store = indexed(stages, arguments.data, name, "--normalize")
        asked = "--side", side, "--normalize", "--memory", "1GiB"
        output = "--quiet", "-o", stages.data / "result.parquet"
        top = stages.oocsimrank(f"{name} top 20", "topk", store, "--all", "-k", 20, *asked, *output)
        joined = *asked, "--threshold", threshold
        groups = stages.oocsimrank(f"{name} groups", "join", store, "--groups", *joined, *output)
        report_ratio(f"{name}: groups over the top 20", groups["cpu_seconds"] / top["cpu_seconds"], most=1)
        report_ratio(f"{name}: the peak RSS of groups over the budget", groups["peak_rss"] / GIB, most=1)
        accuracy_stage(stages, name, store, *joined)


def decks(stages: Stages, arguments: argparse.Namespace) -> None:
    """Nearly all decks share a hub, and hardly any two have a plain score of 0.05."""
    store = indexed(stages, arguments.data, "decks")
    command = "join", store, "--side", "deck", "--threshold", 0.05, "--count", "--memory", "1GiB", "--quiet"
    expected = stages.oocsimrank("decks estimate", *command, "--estimate", "--json")["output"]["seconds"]
    seconds = stages.oocsimrank("decks join", *command)["seconds"]
    report_ratio("decks: estimated seconds over the real", expected / seconds, 1 / 3, 3)


def dense(stages: Stages, arguments: argparse.Namespace) -> None:
    """The star's leaves all score c. No two vertices of a large clique are alike."""
    star, clique = stages.data / "star.zarr", stages.data / "clique.zarr"
    leaves = 1 + np.arange(_STAR_LEAVES)
    oocsimrank.convert(np.column_stack([0 * leaves, leaves]), star, force=True).close()
    if not clique.exists():
        write_clique(clique, arguments.clique)
    for store, pairs in ((star, _STAR_LEAVES * (_STAR_LEAVES - 1) // 2), (clique, 0)):
        name, command = store.stem, ("join", store, "--threshold", 0.2, "--memory", _TIGHT, "--quiet")
        stages.measured([*OOCSIMRANK, "index", store, "--quiet"])
        counted = stages.oocsimrank(f"{name} count", *command, "--count")
        stages.oocsimrank(f"{name} groups", *command, "--groups", "-o", stages.data / f"{name}.tsv")
        report_ratio(f"{name}: pairs missing or extra", abs(counted["output"] - pairs), most=0)


def write_clique(path: Path, size: int) -> None:
    """The lists are written in order, since `convert` would take half an hour to sort ten billion edges."""
    vertices, unfinished = np.arange(size, dtype=np.uint64), path.with_suffix(".unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    with Workers(2) as workers:
        builder = StoreBuilder(unfinished, "zstd", workers)
        for links in (builder.in_links(size), builder.out_links(size)):
            for vertex in range(size):
                links.append(np.delete(vertices, vertex) | np.uint64(vertex << 32))
            links.finish()
        labels = LabelWriter(builder)
        labels.append_integers(np.arange(size))
        labels.finish()
        builder.finish([LabelSpace(None, range(size), False)], weighted=False, input=None)
    unfinished.rename(path)


def main() -> None:
    targets = {target.__name__: target for target in (crawls, normalized, decks, dense)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("target", choices=targets)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--clique", type=int, default=100_000, help="its vertices (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.target != "dense" and not arguments.data:
        parser.error(f"{arguments.target} needs --data")
    stages = Stages(arguments.folder)
    stages.compile_kernels()
    targets[arguments.target](stages, arguments)


if __name__ == "__main__":
    main()
