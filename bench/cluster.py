"""What a cluster costs: two Dask workers of one thread beside two local threads, by the clock.

    python -m bench.cluster FOLDER STORE [--only index topk join] [--memory 1GiB] [--threshold 0.2]

It works on a copy of STORE in FOLDER. The scheduler and the workers are on this machine, at Dask's defaults.
They have run each job on a small graph before, as those of a standing cluster have. A time is that of the
whole command, with its start, its connection and its local steps. Run `oocsimrank compile` first, and use a
new FOLDER for each measurement.
"""

import argparse
import contextlib
import filecmp
import os
import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from distributed import LocalCluster

import oocsimrank
from bench.measure import OOCSIMRANK
from bench.stages import Stages, report_ratio
from oocsimrank.simrank.bulk.groups import MIN_JOB_SOURCES
from oocsimrank.store.layout import Store
from tools.web import web

_JOBS = ("index", "topk", "join")
_CORES = 2


@contextlib.contextmanager
def scheduler() -> Iterator[str]:
    """Without a dashboard Dask still serves HTTP, by default on every interface."""
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=_CORES, threads_per_worker=1, memory_limit=0, **place) as cluster:
        yield cluster.scheduler_address


def command(job: str, store: Path, output: Path, arguments: argparse.Namespace) -> list[object]:
    options: dict[str, list[object]] = {
        "index": [],
        "topk": ["--all", "-k", 10, "-o", output],
        "join": ["--threshold", arguments.threshold, "-o", output],
    }
    limits = "--memory", arguments.memory, "--threads", _CORES
    return [*OOCSIMRANK, job, store, *options[job], *limits, "--quiet"]


def drop_index(store: Path) -> None:
    opened = Store.open(store)
    opened.work_folder.mkdir(exist_ok=True)
    opened.drop("topk").drop("index")


def warm_up(stages: Stages, address: str, arguments: argparse.Namespace) -> None:
    small = stages.data / "small.zarr"
    edges = np.concatenate(list(web(MIN_JOB_SOURCES, 4 * MIN_JOB_SOURCES)))
    oocsimrank.convert(edges, small, force=True).close()
    for job in dict.fromkeys(["index", *arguments.only]):
        stages.measured(
            [*command(job, small, stages.data / "small.parquet", arguments), "--scheduler", address]
        )


def speed(
    stages: Stages, job: str, run: int, store: Path, address: str, arguments: argparse.Namespace
) -> float:
    """The cluster's speed over that of the threads. Both must give the same result."""
    seconds, arrays = [], []
    for place, options in (("threads", []), ("workers", ["--scheduler", address])):
        if job == "index":
            drop_index(store)
        (table := stages.data / f"{place}.parquet").unlink(missing_ok=True)  # else it may count as done
        words = command(job, store, table, arguments)
        seconds.append(stages.command(f"{job}, run {run + 1}, {place}", [*words, *options])["seconds"])
        arrays.append(Store.open(store).document["arrays"])
    tables = stages.data / "threads.parquet", stages.data / "workers.parquet"
    if not (arrays[0] == arrays[1] if job == "index" else filecmp.cmp(*tables, shallow=False)):
        raise SystemExit(f"{job} gave another result on the cluster")
    return seconds[0] / seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("store", type=Path, help="it needs an index, unless `index` is among the jobs")
    parser.add_argument("--only", nargs="+", choices=_JOBS, default=_JOBS)
    parser.add_argument("--memory", default="1GiB", help="of the command, and of each worker")
    parser.add_argument("--threshold", type=float, default=0.2, help="of the join")
    parser.add_argument("--runs", type=int, default=1, help="of each side in turn; the median ratio counts")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True)
    stages = Stages(arguments.folder.resolve())
    store = Path(shutil.copytree(arguments.store, stages.data / "graph.zarr"))
    os.sync()  # the first checkpoint would wait for the copy
    with scheduler() as address:
        warm_up(stages, address, arguments)
        for job in arguments.only:
            speeds = [speed(stages, job, run, store, address, arguments) for run in range(arguments.runs)]
            name = f"{job}: the speed of two workers over that of two threads"
            report_ratio(name, statistics.median(speeds), least=0.8)
    shutil.rmtree(stages.data)


if __name__ == "__main__":
    main()
