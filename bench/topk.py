"""The top k: its accuracy against SciPy sweeps, and its time beside others.

    python -m bench.topk accuracy STORE [--reference STORE] [--grouped]
    python -m bench.topk each|uncached|all STORE [--baseline PYTHON --baseline-store STORE]
    python -m bench.topk cosine STORE

`accuracy` takes every side, with plain scores and with normalized ones if the store has norms. A quarter of
its sources are hubs, drawn in proportion to their in-degrees. The sweeps use the D of `--reference`, another
index of the same graph, so that the index's own error shows. With `--grouped` each source comes with its
neighbours, as in a long job.

`each` gives the processor time of random sources, one by one, beside an earlier version. `uncached` drops the
store's pages before each source, and gives the time by the clock and the bytes from the disk. `all` scales
the top k of every vertex from runs of consecutive sources. `cosine` sets that beside SciPy's one-step
neighbours. Labels are integers.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import oocsimrank
from bench.baselines import load
from bench.exact_rows import exact_rows
from bench.stages import report_ratio
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.simrank.bulk.groups import MIN_JOB_SOURCES
from oocsimrank.simrank.settings import has_norms, steps_within
from oocsimrank.store import layout
from oocsimrank.store.layout import Store

_TAIL = 1e-4
"""What the sweeps may leave out. Late steps seldom meet, so a normalized score lacks about as little."""
_COSINE_ROWS = 2048


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["accuracy", "each", "uncached", "all", "cosine"])
    parser.add_argument("store", type=Path)
    parser.add_argument("--baseline", help="the Python of an environment with an earlier version")
    parser.add_argument("--baseline-store", "--reference", dest="other", type=Path)
    parser.add_argument("--memory", default="512MiB")
    parser.add_argument("--sources", type=int, default=100)
    parser.add_argument("--side")
    parser.add_argument("-k", type=int, default=20)
    parser.add_argument("--normalize", action="store_true")
    parser.add_argument("--grouped", action="store_true")
    arguments = parser.parse_args()
    store = Store.open(arguments.store)
    if arguments.kind == "accuracy":
        for side in [arguments.side] if arguments.side or not store.sides else store.sides:
            _accuracy(arguments, Store.open(arguments.other or arguments.store), side)
        return
    kind, ours = arguments.kind, _timed(arguments, sys.executable, arguments.store)
    report_ratio("our peak RSS over the budget", ours["peak_rss"] / parse_size(arguments.memory), most=1)
    mine = float(np.mean(ours["seconds"]))
    if kind == "cosine":
        theirs = _cosine_seconds(store, store.sides.get(arguments.side, range(store.vertices)), arguments.k)
        print(f"a source: {1000 * mine:.3g} ms, against {1000 * theirs:.3g} ms")
        return report_ratio("our time over that of the cosine", mine / theirs, most=5)
    print(f"a source: {1000 * mine:.3g} ms, and {ours['bytes']:,} bytes from the disk in all")
    if not arguments.baseline or not arguments.other:
        return None
    other = _timed(arguments, arguments.baseline, arguments.other)
    theirs = float(np.mean(other["seconds"]))
    print(f"the earlier version: {1000 * theirs:.3g} ms, and {other['bytes']:,} bytes")
    least = {"each": (1 / 1.5, 1), "uncached": (3, 3), "all": (1, 5 if store.sides else 3)}[kind]
    report_ratio("the earlier version's time over ours", theirs / mine, least=least[arguments.normalize])


def _timed(arguments: argparse.Namespace, python: str, store: Path) -> dict[str, Any]:
    kind = {"cosine": "all"}.get(arguments.kind, arguments.kind)
    settings = {name: vars(arguments)[name] for name in ("memory", "sources", "side", "k", "normalize")}
    script, isolated = Path(__file__).with_name("timed_topk.py"), ["-I"] * (python != sys.executable)
    return json.loads(subprocess.check_output([python, *isolated, script, kind, store, json.dumps(settings)]))


def _accuracy(arguments: argparse.Namespace, reference: Store, side: str | None) -> None:
    """A vertex counts if its exact score is within 2% of the k-th, and scores under 0.001 are left out."""
    graph = oocsimrank.open(arguments.store, memory=arguments.memory)
    k = arguments.k
    index = reference.document["index"]
    view = graph.side(side) if side else graph
    ids = reference.sides.get(side or "", range(reference.vertices))
    degrees, labels = np.diff(load(reference, layout.IN_OFFSETS)[0])[ids.start : ids.stop], view.vertices()
    random, hubs = np.random.default_rng(1), arguments.sources * 24 // 100
    usual = random.choice(np.flatnonzero(degrees), arguments.sources - hubs, replace=False)
    sources = np.append(usual, random.choice(len(ids), hubs, replace=False, p=degrees / degrees.sum()))
    scales = {False: np.ones(len(ids), np.float32)}
    if has_norms(reference):
        norms = load(reference, layout.NORMS)[0][ids.start : ids.stop]
        scales[True] = np.divide(1, norms, out=0 * norms, where=norms > 0)
    rows = exact_rows(reference, ids.start + sources, steps_within(index["decay"], _TAIL))
    measured: dict[bool, list[tuple[float, float, float]]] = {normalize: [] for normalize in scales}
    warnings.simplefilter("error", oocsimrank.AccuracyWarning)
    for source, plain in zip(sources, rows, strict=True):
        for normalize, scale in scales.items():
            began = time.process_time()
            targets, scores = _top_k(view, labels, source, k, normalize, arguments.grouped)
            seconds = time.process_time() - began
            row = np.minimum(1, plain[ids.start : ids.stop] * scale * scale[source])
            wanted, found = -np.sort(np.partition(-row, k)[:k]), row[np.searchsorted(labels, targets)]
            error = max(
                np.abs(found - scores).max(initial=0),
                np.abs(wanted - np.pad(scores, (0, k - len(scores)))).max(),
            )
            count = np.count_nonzero(wanted >= 0.001)
            precision = (
                np.count_nonzero(found[:count] >= 0.98 * wanted[count - 1]) / count if count else np.nan
            )
            measured[normalize].append((seconds, precision, error))
    for normalize, figures in measured.items():
        times, precisions, errors = np.array(figures).T
        name = f"{side or 'all'}, {'normalized' if normalize else 'plain'}"
        print(f"{name}: {1000 * times[:-hubs].mean():.3g} ms, hubs {1000 * times[-hubs:].mean():.3g} ms")
        print(f"largest error: {errors.max():.2g}")
        report_ratio(
            "rows within the error",
            float(np.mean(errors <= index["error"] * (4 if normalize else 1))),
            least=0.99,
        )
        report_ratio("precision", float(np.nanmean(precisions)), least=0.99 if normalize else 0.97)


def _top_k(view: Any, labels: Any, source: int, k: int, normalize: bool, grouped: bool) -> tuple[Any, Any]:
    if not grouped:
        best = view.topk(int(labels[source]), k, normalize=normalize)
        return best.vertices, best.scores
    # A job is long by the count of its sources, and searches each only once.
    asked = np.resize(labels[max(0, source - 8) : source + 8], MIN_JOB_SOURCES)
    batch = next(iter(list(view.topk_many(asked, k, normalize=normalize))))
    mine = np.flatnonzero(batch.sources == labels[source])
    mine = mine[: len(np.unique(batch.targets[mine]))]
    return batch.targets[mine], batch.scores[mine]


def _cosine_seconds(store: Store, ids: range, k: int) -> float:
    """For a source: sparse products of unit rows, and the best k of each, from a sample of the sources."""
    offsets, links = load(store, layout.IN_OFFSETS, layout.IN_IDS)
    lengths = np.diff(offsets)
    values = np.repeat(np.maximum(lengths, 1).astype(np.float32) ** -0.5, lengths)
    rows = scipy.sparse.csr_array((values, links.view(np.int32), offsets), (store.vertices,) * 2)[
        ids.start : ids.stop
    ]
    columns = rows.T.tocsr()
    sources = np.random.default_rng(1).choice(len(ids), min(len(ids), _COSINE_ROWS), replace=False)
    began = time.process_time()
    for some in np.array_split(sources, 16):
        product = rows[some] @ columns
        for scores in np.split(product.data, product.indptr[1:-1]):
            np.argpartition(-scores, min(k, len(scores)) - 1)
    return (time.process_time() - began) / len(sources)


if __name__ == "__main__":
    main()
