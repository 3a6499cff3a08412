"""Converts, indexes, queries, verifies and joins a synthetic graph of some tier, or a graph of your own.

    python -m bench.scale web|social|it|twitter|uk FOLDER [--threshold 0.2] [--skip join ...] [--keep]
    python -m bench.scale own FOLDER --edges FILE --memory 2GiB

Run it again with the same folder to continue. Figures are kept in FOLDER/results.json, and a large tier is
compared with the small one of its shape if that ran in the same folder. The `it` index is killed once and
resumed. Without --keep, the store is deleted at the end. `bench.update` goes on from a kept one.
"""

import argparse
import shutil
from pathlib import Path

from bench import join
from bench.graphs import SMALL, TIERS, Tier
from bench.measure import OOCSIMRANK
from bench.stages import Record, Stages, report_ratio
from oocsimrank.runtime.sizes import parse_size

_OPTIONAL_STAGES = ("queries", "verify", "paper", "join", "groups")


def build(stages: Stages, name: str, store: Path, memory: str, source: Tier | Path) -> None:
    edges, piped = ("-", source.generator) if isinstance(source, Tier) else (source, None)
    budget = "--memory", memory
    stages.oocsimrank(f"{name} convert", "convert", edges, store, "--force", *budget, piped=piped)
    facts = stages.oocsimrank(f"{name} forecast", "info", store, "--json", *budget)["output"]
    forecast = facts["index_forecast"]["seconds"]
    if name == "it":
        stages.once(
            "it index until killed", lambda: stages.killed_after(forecast / 3, "index", store, *budget)
        )
    stages.oocsimrank(f"{name} index", "index", store, *budget)
    stages.oocsimrank(f"{name} info", "info", store, "--json", *budget)
    report_ratio(f"{name}: forecast over index time", forecast / _seconds(stages, f"{name} index"), 0.5, 2)


def _seconds(stages: Stages, stage: str) -> float:
    """With those of a run that was killed."""
    return sum(
        stages.results[name]["seconds"] for name in (stage, f"{stage} until killed") if name in stages.results
    )


def join_stages(stages: Stages, name: str, store: Path, memory: str, arguments: argparse.Namespace) -> None:
    against = "sweeps" if name in SMALL else "source"
    seconds = join.count_stage(stages, name, store, memory, arguments.threshold, against)["seconds"]

    def grouped() -> Record:
        """Groups come from the same pairs as the count, so they resume its work, and its time is added."""
        options = "--threshold", arguments.threshold, "--groups", "-o", stages.data / f"{name}-groups.parquet"
        record = stages.measured([*OOCSIMRANK, "join", store, *options, "--memory", memory])
        return record | {"seconds": seconds + record["seconds"]}

    if "groups" not in arguments.skip:
        stages.once(f"{name} groups", grouped)


def report_growth(stages: Stages, name: str, tier: Tier) -> None:
    for stage in ("convert", "index"):
        if small := _seconds(stages, f"{tier.shape} {stage}"):
            growth = _seconds(stages, f"{name} {stage}") / small * SMALL[tier.shape].edges / tier.edges
            report_ratio(f"{name}: {stage} time an edge over that at 100M", growth, most=1.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tier", choices=[*TIERS, "own"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--edges", type=Path, help="for `own`")
    parser.add_argument("--memory", default="2GiB", help="for `own`")
    parser.add_argument("--threshold", type=float, default=0.2)
    parser.add_argument("--sources", type=int, default=200, help="of the queries")
    parser.add_argument("--skip", nargs="+", choices=_OPTIONAL_STAGES, default=[])
    parser.add_argument("--keep", action="store_true")
    arguments = parser.parse_args()
    if (arguments.tier == "own") != bool(arguments.edges):
        parser.error("`own` and --edges go together")
    stages, name, tier = Stages(arguments.folder), arguments.tier, TIERS.get(arguments.tier)
    store, memory = stages.data / f"{name}.zarr", tier.memory if tier else arguments.memory
    stages.compile_kernels()
    build(stages, name, store, memory, tier or arguments.edges)
    if "queries" not in arguments.skip:
        stages.module(
            f"{name} queries", "bench.queries", store, "--memory", memory, "--sources", arguments.sources
        )
    if "verify" not in arguments.skip:
        stages.oocsimrank(f"{name} verify", "verify", store, "--json", "--memory", memory)
    if name in SMALL and "paper" not in arguments.skip:
        paper = stages.module(f"{name} paper", "bench.baselines", "paper", store)["output"]
        ratio = paper["whole_graph_seconds"] / _seconds(stages, f"{name} index")
        report_ratio(f"{name}: the paper's estimator over our index", ratio, least=5)
    elif tier and name not in SMALL:
        report_growth(stages, name, tier)
    if "join" not in arguments.skip:
        join_stages(stages, name, store, memory, arguments)
    own = [f"{name} {stage}" for stage in ("convert", "index", "queries", "verify", "groups")]
    peak = max(stages.results[stage]["peak_rss"] for stage in own if stage in stages.results)
    report_ratio(f"{name}: peak RSS over the budget", peak / parse_size(memory), most=1)
    if not arguments.keep:
        shutil.rmtree(store)


if __name__ == "__main__":
    main()
