"""The top 20 beside the release's, in processor time.

    python -m bench.topk each|uncached|all|normalized STORE --release PYTHON --release-store STORE
    python -m bench.topk weighted STORE --unweighted STORE
    python -m bench.topk precision STORE [--normalize [--fine STORE] | --grouped]

`each` times random sources one by one, and `uncached` counts the bytes that they read from the disk when the
store's pages are dropped before each. `all` runs `topk_all` to its end, and scales the release from
`topk_many` on runs of consecutive sources. With `--sampled` ours is scaled from longer runs too, which share
less than the whole job does. `precision` is against SciPy sweeps, and with `--grouped` it is
that of a long job, in which each source comes with its neighbours. Normalized scores are compared
with those of fine norms, so a store with rough ones needs a copy that has `--fine-norms`. Stores have integer
labels. The targets of `each` and `uncached` are for the social graphs.
"""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from oocsimrank.simrank.error_budget.group import BATCH_SOURCES, MIN_JOB_SOURCES

import oocsimrank
from bench.baselines import load
from bench.exact_rows import exact_rows
from bench.stages import report_ratio
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.simrank.settings import has_norms
from oocsimrank.store.layout import NORMS, Store

_RUN, _LONG_RUN = 100, 400
"""Consecutive sources find their lists in the cache, as they do in `topk_all`. Each run counts as two of
`--sources`, since a few stretches of a crawl take most of the time."""
_NORMALIZED_TERMS = 24
"""Small norms magnify the end of the series."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["each", "uncached", "all", "normalized", "weighted", "precision"])
    parser.add_argument("store", type=Path)
    parser.add_argument("--release", help="the Python of an environment with the release")
    parser.add_argument("--release-store", "--unweighted", dest="other", type=Path)
    parser.add_argument("--memory", default="512MiB")
    parser.add_argument("--threads", type=int, default=1, help="on both sides, to shorten `all`")
    parser.add_argument("--sources", type=int, default=200)
    parser.add_argument("--sampled", action="store_true")
    rows = parser.add_mutually_exclusive_group()
    rows.add_argument("--normalize", action="store_true", help="for `precision`")
    rows.add_argument("--grouped", action="store_true", help="for `precision`")
    parser.add_argument("--fine", type=Path, help="for `precision --normalize`")
    arguments = parser.parse_args()
    kind, labels = arguments.kind, oocsimrank.open(arguments.store).vertices()
    sources = np.random.default_rng(1).integers(len(labels), size=arguments.sources + 3)
    if kind == "precision":
        reference = Store.open(arguments.fine or arguments.store)
        if arguments.normalize and not has_norms(reference):
            parser.error("the reference needs fine norms: give --fine")
        return _precision(arguments.store, reference, sources[3:], arguments.normalize, arguments.grouped)
    if not arguments.other or not (arguments.release or kind == "weighted"):
        parser.error(f"{kind} needs the options that the usage shows")

    def timed(python: str, kind: str, store: Path, run: int = 1) -> dict[str, Any]:
        firsts = sources[: len(sources) // 2] if run > 1 else sources
        given = labels[(firsts[:, None] + np.arange(run)).ravel() % len(labels)]
        script, isolated = Path(__file__).with_name("timed_topk.py"), ["-I"] * (python != sys.executable)
        command = [python, *isolated, script, kind, store, arguments.memory, arguments.threads, *given]
        return json.loads(subprocess.check_output(list(map(str, command))))

    if arguments.sampled:
        ours = timed(sys.executable, "many", arguments.store, _LONG_RUN)
    else:
        ours = timed(sys.executable, "each" if kind == "weighted" else kind, arguments.store)
    report_ratio("our peak RSS over the budget", ours["peak_rss"] / parse_size(arguments.memory), most=1)
    python = arguments.release or sys.executable
    other_kind = {"uncached": "uncached", "all": "many"}.get(kind, "each")
    _compare(
        kind, ours, timed(python, other_kind, arguments.other, _RUN if kind == "all" else 1), len(labels)
    )


def _compare(kind: str, ours: dict[str, Any], other: dict[str, Any], vertices: int) -> None:
    if kind == "uncached":
        print(f"bytes from the disk: {ours['bytes']:,}, against {other['bytes']:,}")
        return report_ratio("the release's bytes over ours", other["bytes"] / ours["bytes"], least=10)
    if kind == "all":
        total, scaled = (np.mean(run["seconds"]) * vertices for run in (ours, other))
        print(f"{vertices:,} rows: {total:.1f} s, against {scaled:.1f} s")
        return report_ratio("the release's time over ours", scaled / total, least=5)
    for name, share in (("mean", None), ("median", 0.5), ("99th percentile", 0.99)):
        times = [1000 * np.array(run["seconds"]) for run in (ours, other)]
        mine, theirs = (float(np.quantile(each, share) if share else each.mean()) for each in times)
        print(f"{name}: {mine:.3g} ms, against {theirs:.3g} ms")
        if kind == "weighted":
            report_ratio("weighted over unweighted", mine / theirs, most=2)
        else:
            report_ratio("the release's time over ours", theirs / mine, least=10 if kind == "each" else 1)


def _precision(path: Path, store: Store, sources: Any, normalize: bool, grouped: bool) -> None:
    """A vertex counts if its exact score is within 2% of the 20th, and scores under 0.001 are left out."""
    graph, shares, errors = oocsimrank.open(path), [], []
    labels, warned = graph.vertices(), 0
    norms = load(store, NORMS)[0] if normalize else np.ones(len(labels), np.float32)
    scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    rows = exact_rows(store, sources, _NORMALIZED_TERMS) if normalize else exact_rows(store, sources)
    job = _job_around(graph, sources) if grouped else {}
    for source, plain in zip(sources, rows, strict=True):
        with warnings.catch_warnings(record=True, action="always") as caught:
            best = None if grouped else graph.topk(int(labels[source]), normalize=normalize)
        targets, scores = job[source] if best is None else (best.vertices, best.scores)
        row, warned = plain * scales * scales[source], warned + bool(caught)
        wanted = -np.sort(np.partition(-row, 20)[:20])
        found = row[np.searchsorted(labels, targets)]
        errors.append(np.abs(found - scores).max(initial=0))
        if count := np.count_nonzero(wanted >= 0.001):
            shares.append(np.count_nonzero(found[:count] >= 0.98 * wanted[count - 1]) / count)
    print(f"largest error, without that of D: {max(errors):.2g}")
    print(f"{warned} of {len(sources)} queries warned of a limit on work")
    report_ratio("precision", float(np.mean(shares)), least=0.98 if normalize else 0.99)


def _job_around(graph: oocsimrank.Graph, sources: Any) -> dict[int, tuple[Any, Any]]:
    """The targets and scores of each source, from one job over their batches."""
    labels = graph.vertices()
    asked = labels[np.isin(np.arange(len(labels)) // BATCH_SOURCES, sources // BATCH_SOURCES)]
    if len(asked) < MIN_JOB_SOURCES:
        sys.exit("that job is too short to be grouped: give more --sources, or a larger store")
    batches = [(batch.sources, batch.targets, batch.scores) for batch in graph.topk_many(asked)]
    owners, targets, scores = map(np.concatenate, zip(*batches, strict=True))
    rows = {source: slice(*np.searchsorted(owners, labels[source] + np.arange(2))) for source in sources}
    return {source: (targets[row], scores[row]) for source, row in rows.items()}


if __name__ == "__main__":
    main()
