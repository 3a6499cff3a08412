"""Draws the figures of `bench.scale`: `python -m bench.plot FOLDER docs/scale.svg`."""

import argparse
import json
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from bench.scale import LARGE, SMALL, total_seconds
from oocsimrank.runtime.sizes import GIB, parse_size

_STAGES = ("convert", "index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    results = json.loads((arguments.folder / "results.json").read_text())
    tiers = {name: tier for name, tier in (SMALL | LARGE).items() if f"{name} index" in results}

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    speed, memory = figure.subplots(1, 2)
    for number, stage in enumerate(_STAGES):
        places = [place + 0.4 * number - 0.2 for place in range(len(tiers))]
        costs = [total_seconds(results, f"{name} {stage}") / tier.edges * 1e9 for name, tier in tiers.items()]
        speed.bar(places, costs, 0.4, label=stage)
        memory.bar(places, [results[f"{name} {stage}"]["peak_rss"] / GIB for name in tiers], 0.4)
    budgets = [parse_size(tier.memory) / GIB for tier in tiers.values()]
    memory.plot(range(len(tiers)), budgets, "k_", markersize=40, label="budget")
    names = [f"{tier.shape}\n{tier.edges / 1e9:g}B" for tier in tiers.values()]
    for axes, label in ((speed, "nanoseconds an edge"), (memory, "peak RSS, GiB")):
        axes.set_xticks(range(len(tiers)), names)
        axes.set(xlabel="edges", ylabel=label)
        axes.legend(frameon=False, markerscale=0.3)
    figure.suptitle("Synthetic graphs, two threads")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(
            arguments.picture, metadata={"Date": None} if arguments.picture.suffix == ".svg" else None
        )


if __name__ == "__main__":
    main()
