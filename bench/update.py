"""Times `update` beside `convert` and `index` of the whole graph, in processor time and in one budget.

    python -m bench.update decks FOLDER --data DATA
    python -m bench.update web|social|it|twitter|uk FOLDER

The change is the last day of the decks, or a random thousandth of a synthetic graph's edges. One update
removes it and another adds it again, which must give back the very graph that was converted.
Run it again with the same folder to continue. Figures are kept in FOLDER/results.json.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

import oocsimrank
from bench.graphs import TIERS, conversion
from bench.stages import Record, Stages, report_ratio
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.store.layout import Store

_CHANGED_SHARE = 0.001
_DECKS_MEMORY = "512MiB"


def last_day(decks: Path, folder: Path) -> tuple[list[object], list[object]]:
    """The options of the update that removes it, and of the one that adds it."""
    import pyarrow.parquet

    dates = pyarrow.parquet.read_table(decks, columns=["date"])["date"].to_numpy()
    day = pyarrow.parquet.read_table(decks, filters=[("date", "==", dates.max())])
    pyarrow.parquet.write_table(day, folder / "day.parquet")
    np.savetxt(folder / "decks.txt", np.unique(day["deck"].to_numpy()), "%d")
    return ["--remove-vertices", folder / "decks.txt", "--side", "deck"], ["--add", folder / "day.parquet"]


def sample_edges(store: Path, path: Path) -> Record:
    random = np.random.default_rng(0)
    with oocsimrank.open(store) as graph, open(path, "w") as file:
        for batch in graph.edges():
            chosen = random.random(len(batch)) < _CHANGED_SHARE
            np.savetxt(file, np.column_stack([batch.sources[chosen], batch.targets[chosen]]), "%d")
    return {"seconds": 0}


def measure(stages: Stages, name: str, data: Path, threads: int) -> None:
    store, tier = stages.data / f"{name}.zarr", TIERS.get(name)
    memory = tier.memory if tier else _DECKS_MEMORY
    limits = "--memory", memory, "--threads", threads, "--quiet"
    decks = data / "large" / "decks.parquet"
    given = ["convert", "-", store] if tier else conversion(name, data, store)
    whole = [
        stages.oocsimrank(f"{name} convert", *given, *limits, piped=tier.generator if tier else None),
        stages.oocsimrank(f"{name} index", "index", store, *["--normalize"] * (not tier), *limits),
    ]
    converted = stages.once(f"{name} content", lambda: {"seconds": 0, "output": Store.open(store).content})
    if tier:
        sample = stages.data / f"{name}-change.txt"
        stages.once(f"{name} sample", lambda: sample_edges(store, sample))
        changes: tuple[list[object], list[object]] = ["--remove", sample], ["--add", sample]
    else:
        changes = last_day(decks, stages.data)
    for step, options in zip(("remove", "add"), changes, strict=True):
        cost = stages.oocsimrank(f"{name} {step}", "update", store, *options, "--json", *limits)
        seconds = [record["cpu_seconds"] for record in whole]
        print(f"processor seconds: {cost['cpu_seconds']:.1f}, beside {seconds[0]:.1f} and {seconds[1]:.1f}")
        share = cost["cpu_seconds"] / sum(seconds)
        report_ratio(f"{name}: {step} over convert and index", share, most=1 / 3 if tier else 1 / 5)
        report_ratio(
            f"{name}: {step}, peak RSS over the budget", cost["peak_rss"] / parse_size(memory), most=1
        )
    if store.exists():
        if Store.open(store).content != converted["output"]:
            raise SystemExit("the two updates did not give back the graph that was converted")
        shutil.rmtree(store)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graph", choices=["decks", *TIERS])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), help="it holds large/decks.parquet"
    )
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    measure(Stages(arguments.folder), arguments.graph, arguments.data, arguments.threads)


if __name__ == "__main__":
    main()
