"""Converts, indexes, queries, verifies and joins one tier of synthetic graphs, or a graph of your own.

    python -m bench.scale small|it|twitter|uk FOLDER [--release RELEASE/bin/oocsimrank] [--only-join] [--keep]
    python -m bench.scale own FOLDER --edges FILE --memory 2GiB

Run it again with the same folder to continue. Figures are kept in FOLDER/results.json, and a large tier is
compared with `small` if that ran in the same folder. `small` times `convert`, `index` and the baselines in
three rounds, and goes by medians. With --release it also checks the join against the release's `index`.
Without --keep, stores are deleted as their stages end. `uk` is not joined.
"""

import argparse
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from bench import join
from bench.measure import OOCSIMRANK
from bench.stages import Record, Stages, report_ratio
from oocsimrank.runtime.sizes import GIB, parse_size

_AMPLE = "8GiB"
_ROUNDS = (1, 2, 3)
_MAX_JOIN_OVER_INDEX = {"web": 15, "social": 30}


@dataclass(frozen=True)
class Tier:
    shape: str
    vertices: int
    edges: int
    memory: str

    @property
    def generator(self) -> list[object]:
        return [
            sys.executable,
            "-m",
            f"tools.{self.shape}",
            "--vertices",
            self.vertices,
            "--edges",
            self.edges,
        ]


SMALL = {
    "web": Tier("web", 3_600_000, 100_000_000, "512MiB"),
    "social": Tier("social", 2_900_000, 100_000_000, "512MiB"),
}
LARGE = {
    "it": Tier("web", 41_000_000, 1_150_000_000, "2GiB"),
    "twitter": Tier("social", 42_000_000, 1_470_000_000, "2GiB"),
    "uk": Tier("web", 106_000_000, 3_740_000_000, "4GiB"),
}


def main_job(
    stages: Stages, name: str, memory: str, tier: Tier | None, edges: object = "-", killed: bool = False
) -> Path:
    store, budget = stages.data / f"{name}.zarr", ("--memory", memory)
    stages.oocsimrank(
        f"{name} convert", "convert", edges, store, "--force", *budget, piped=tier.generator if tier else None
    )
    facts = stages.oocsimrank(f"{name} forecast", "info", store, "--json", *budget)["output"]
    forecast = facts["index_forecast"]["seconds"]
    if killed:
        stages.once(
            f"{name} index until killed", lambda: stages.killed_after(forecast / 3, "index", store, *budget)
        )
    stages.oocsimrank(f"{name} index", "index", store, *budget)
    stages.oocsimrank(f"{name} info", "info", store, "--json", *budget)
    stages.module(f"{name} queries", "bench.queries", store, *budget)
    stages.oocsimrank(f"{name} verify", "verify", store, "--json", *budget)
    peak = max(
        stages.results[f"{name} {stage}"]["peak_rss"] for stage in ("convert", "index", "queries", "verify")
    )
    report_ratio(f"{name}: peak RSS over the budget", peak / parse_size(memory), most=1)
    report_ratio(
        f"{name}: forecast over index time", forecast / total_seconds(stages.results, f"{name} index"), 0.5, 2
    )
    return store


def total_seconds(results: dict[str, Record], name: str) -> float:
    """The median of a stage's rounds if it had any, else its time with that of a run that was killed."""
    if f"{name} 1" in results:
        return median(results[f"{name} {number}"]["seconds"] for number in _ROUNDS)
    return results[name]["seconds"] + results.get(f"{name} until killed", {"seconds": 0})["seconds"]


def timed_round(stages: Stages, name: str, tier: Tier, number: int) -> dict[str, float]:
    """Seconds by stage. What is compared runs back to back, as a machine's speed drifts."""
    store, seconds = stages.data / "round.zarr", {}
    for kind, memory in (("ample ", _AMPLE), ("", tier.memory)):
        for stage, *options in (("convert", "-", store, "--force"), ("index", store)):
            piped = tier.generator if stage == "convert" else None
            record = stages.oocsimrank(
                f"{name} {kind}{stage} {number}", stage, *options, "--memory", memory, piped=piped
            )
            seconds[kind + stage] = record["seconds"]
    paper = stages.module(f"{name} paper {number}", "bench.baselines", "paper", store)
    shutil.rmtree(store, ignore_errors=True)
    return {**seconds, "paper": paper["output"]["whole_graph_seconds"]}


def small(stages: Stages, name: str, tier: Tier) -> None:
    rounds = [timed_round(stages, name, tier, number) for number in _ROUNDS]
    store = main_job(stages, name, tier.memory, tier)
    stages.module(f"{name} limits", "bench.baselines", "limits", store)
    budget = "--memory", tier.memory
    stages.module(
        f"{name} uncached index",
        "bench.uncached",
        "oocsimrank",
        "index",
        store,
        "--seed",
        1,
        "--force",
        *budget,
    )
    stages.module(
        f"{name} uncached queries",
        "bench.uncached",
        "bench.queries",
        store,
        "--kinds",
        "topk",
        "--sources",
        20,
        *budget,
    )
    shutil.rmtree(store, ignore_errors=True)
    ratio = median(seconds["paper"] / seconds["index"] for seconds in rounds)
    report_ratio(f"{name}: the paper's estimator over our index", ratio, least=5)
    for stage in ("convert", "index"):
        ratio = median(seconds[stage] / seconds[f"ample {stage}"] for seconds in rounds)
        report_ratio(f"{name}: {stage} under {tier.memory} over {_AMPLE}", ratio, most=2)


def large(stages: Stages, name: str, tier: Tier) -> None:
    main_job(stages, name, tier.memory, tier, killed=name == "it")
    report_growth(stages, name, tier, "convert", "index")


def report_growth(stages: Stages, name: str, tier: Tier, *kinds: str) -> None:
    for stage in kinds:
        if f"{tier.shape} {stage}" in stages.results:
            seconds = (total_seconds(stages.results, f"{graph} {stage}") for graph in (name, tier.shape))
            growth = next(seconds) / next(seconds) * SMALL[tier.shape].edges / tier.edges
            report_ratio(f"{name}: {stage} time an edge over that at 100M", growth, most=1.5)


def join_stages(stages: Stages, name: str, tier: Tier, release: Path | None) -> None:
    store, budget, is_small = stages.data / f"{name}.zarr", ("--memory", tier.memory), name in SMALL
    if is_small and release:
        stages.command(
            f"{name} convert by the release", [release, "convert", "-", store, *budget], tier.generator
        )
        stages.command(f"{name} index by the release", [release, "index", store, *budget])
        shutil.rmtree(store, ignore_errors=True)
    if not store.exists():
        stages.measured([*OOCSIMRANK, "convert", "-", store, "--force", *budget], tier.generator)
    stages.measured([*OOCSIMRANK, "index", store, *budget])
    max_disk, against = (8 * GIB, "sweeps") if is_small else (40 * GIB, "source")
    seconds = join.count_stage(stages, name, store, tier.memory, max_disk, against=against)["seconds"]
    if is_small and release:
        ratio = seconds / stages.results[f"{name} index by the release"]["seconds"]
        report_ratio(f"{name}: the join over the release's index", ratio, most=_MAX_JOIN_OVER_INDEX[name])

    def grouped() -> Record:
        """Groups come from the same pairs as the count, so they resume its work, and its time is added."""
        options = "--threshold", 0.2, "--groups", "-o", stages.data / f"{name}-groups.parquet"
        record = stages.measured([*OOCSIMRANK, "join", store, *options, *budget])
        return record | {"seconds": seconds + record["seconds"]}

    peak = stages.once(f"{name} groups", grouped)["peak_rss"]
    report_ratio(f"{name}: the groups' peak RSS over the budget", peak / parse_size(tier.memory), most=1)
    if name == "it":
        report_growth(stages, name, tier, "join", "groups")
    if is_small:
        join.threads_stage(stages, name, store, tier.memory)


def warm_up(stages: Stages) -> None:
    """Have the kernels compiled before any clock starts."""
    for tier in SMALL.values():
        store = stages.data / "warm.zarr"
        for arguments in (("convert", "-", store, "--force"), ("index", store), ("verify", store)):
            piped = Tier(tier.shape, 20_000, 200_000, "").generator if "-" in arguments else None
            stages.measured([sys.executable, "-m", "oocsimrank", *arguments, "--quiet"], piped)
        shutil.rmtree(store)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tier", choices=["small", *LARGE, "own"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--edges", type=Path, help="for `own`")
    parser.add_argument("--memory", default="2GiB", help="for `own`")
    parser.add_argument("--release", type=Path, help="the command of the first release, as a baseline")
    parser.add_argument("--only-join", action="store_true", help="leave out every other stage")
    parser.add_argument("--keep", action="store_true", help="keep the stores, for other benchmarks")
    arguments = parser.parse_args()
    if (arguments.tier == "own") != bool(arguments.edges):
        parser.error("`own` and --edges go together")
    stages = Stages(arguments.folder)
    warm_up(stages)
    if arguments.tier == "own":
        shutil.rmtree(
            main_job(stages, arguments.edges.name, arguments.memory, None, arguments.edges),
            ignore_errors=True,
        )
        return
    join.warm_up(stages, arguments.release)
    for name, tier in (
        SMALL if arguments.tier == "small" else {arguments.tier: LARGE[arguments.tier]}
    ).items():
        if not arguments.only_join:
            (small if name in SMALL else large)(stages, name, tier)
        if name != "uk":
            join_stages(stages, name, tier, arguments.release)
        if not arguments.keep:
            shutil.rmtree(stages.data / f"{name}.zarr", ignore_errors=True)


if __name__ == "__main__":
    main()
