"""Ratios to other programs on real graphs, one thread each, in one run.

    python -m bench.peers paper|networkx --data DATA
    python -m bench.peers r2lp --data DATA --binary PATH
    python -m bench.peers simpush --data STORE --binary PATH

DATA holds `snap/` and `exact/`. R2LP's binary is its `main_thres_small_graph`. SimPush's is its `main.cpp`,
which lists the settings that it runs, and must write every score rather than its best 100,000. It is
measured on any indexed store, against SciPy sweeps with that store's D.
Our kernels are compiled before the clock starts, and no side's time includes loading or writing files.
In `simpush` ours is processor time, and theirs is whatever clock their `main.cpp` reads.
"""

import argparse
import functools
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv
import scipy.sparse

import oocsimrank
from bench import baselines
from bench.exact_rows import exact_rows
from bench.stages import report_ratio
from oocsimrank.store import layout
from tools.exact import KnownGraph, series_rows

_ERRORS = [float(f"{0.1 * 0.5 ** (step / 6):.2g}") for step in range(47)]
"""Down to 0.0005, with six to a halving, since one halving can make a row ten times as slow."""
_REPEATS = 5
"""Runs of a second or less are repeated on both sides, and the best counts."""
_SIMPUSH_SOURCES = 12


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> tuple[float, Any]:
    began = clock()
    result = work()
    return clock() - began, result


def fresh_graph(known: KnownGraph, folder: Path) -> Any:
    return oocsimrank.convert(known.edges, folder / "graph.zarr", force=True, threads=1)


def by_position(known: KnownGraph) -> Any:
    return np.unique(np.searchsorted(known.labels, known.edges), axis=0)


def paper(data: Path, folder: Path, binary: Path) -> None:
    known = KnownGraph.read(data, "email-Enron")
    fresh_graph(known, folder).build_index(seed=1)
    ours = min(timed(fresh_graph(known, folder).build_index)[0] for _ in range(_REPEATS))
    offsets, ids, found = baselines.load(
        layout.Store.open(folder / "graph.zarr"), layout.IN_OFFSETS, layout.IN_IDS, layout.DIAGONAL
    )
    vertices, diagonal = np.arange(len(found)), np.empty(len(found))

    def as_printed() -> None:
        diagonal[:] = 1 - baselines.DECAY
        for number in range(baselines.PASSES):
            baselines.paper_pass(offsets, ids, vertices, diagonal, number)

    theirs = min(timed(as_printed)[0] for _ in range(_REPEATS))
    sources, errors = known.sample(200)[0], []
    for name, seconds, estimate in (("oocsimrank", ours, found), ("the paper", theirs, diagonal)):
        wrong = np.abs(series_rows(known.step, estimate - known.diagonal, sources))
        wrong[np.arange(len(sources)), sources] = 0
        errors.append(wrong.mean())
        print(f"{name}: {seconds:.2f} s, mean error {wrong.mean():.2g}, largest {wrong.max():.2g}")
    report_ratio("their time over ours", theirs / ours, least=3)
    report_ratio("our mean error over theirs", errors[0] / errors[1], most=0.1)


def networkx(data: Path, folder: Path, binary: Path) -> None:
    import networkx
    import zarr

    known = KnownGraph.read(data, "ca-GrQc")

    def matrix(seed: int) -> None:
        graph.build_index(seed=seed)
        graph.write_matrix(folder / "scores.zarr")

    for seed in (1, 0):
        graph = oocsimrank.convert(known.edges, folder / "graph.zarr", force=True)
        ours, _ = timed(lambda: matrix(seed))  # noqa: B023
    theirs, _ = timed(
        lambda: networkx.simrank_similarity(networkx.DiGraph(known.edges.tolist()), importance_factor=0.6)
    )
    sources, exact = known.sample(200)
    error = np.abs(zarr.open(folder / "scores.zarr/scores", mode="r")[:][sources] - exact).max()
    print(f"All cores. oocsimrank: {ours:.2f} s, largest error {error:.2g}. NetworkX: {theirs:.1f} s")
    report_ratio("their time over ours", theirs / ours, least=20)


def simpush(store_path: Path, folder: Path, binary: Path) -> None:
    """At each of its settings, beside our loosest `--error` whose measured error is no larger."""
    store = layout.Store.open(store_path)
    sources = np.random.default_rng(0).choice(store.vertices, _SIMPUSH_SOURCES, replace=False)
    exact, graph = list(exact_rows(store, sources, terms=18)), oocsimrank.open(store_path, threads=1)
    labels, ours = graph.vertices()[sources].tolist(), []

    def rows(error: float) -> list[Any]:
        return [graph.source(label, error=error) for label in labels]

    for error in (error for error in _ERRORS if error >= store.document["index"]["error"]):
        runs = [timed(functools.partial(rows, error), time.process_time) for _ in range(3)]
        worst = max(map(_largest_error, (row.to_scipy().toarray()[0] for row in runs[0][1]), exact, sources))
        ours.append((1000 * min(seconds for seconds, _ in runs) / len(sources), worst, error))
    for epsilon, theirs, their_error in _run_simpush(store, sources, exact, folder, binary):
        milliseconds, worst, error = next((run for run in ours if run[1] <= their_error), ours[-1])
        print(
            f"SimPush at {epsilon}: {theirs:.3g} ms, largest error {their_error:.2g}; "
            f"oocsimrank at --error {error}: {milliseconds:.3g} ms, {worst:.2g}"
        )
        report_ratio("their time over ours", theirs / milliseconds, least=5 if float(epsilon) <= 0.02 else 1)


def _largest_error(found: Any, wanted: Any, source: int) -> float:
    return np.delete(np.abs(found - wanted), source).max()


def _run_simpush(
    store: layout.Store, sources: Any, exact: list[Any], folder: Path, binary: Path
) -> Iterator[tuple[str, float, float]]:
    """Each of its settings, with the milliseconds a source and the largest error."""
    in_offsets, out_offsets, targets = baselines.load(
        store, layout.IN_OFFSETS, layout.OUT_OFFSETS, layout.OUT_IDS
    )
    for part in ("graph", "query", "result"):
        (folder / part).mkdir(exist_ok=True)
    files = {
        "graph/g.txt": [np.repeat(np.arange(store.vertices, dtype=np.uint32), np.diff(out_offsets)), targets],
        "graph/g_deg.txt": [np.diff(in_offsets), np.diff(out_offsets)],
        "graph/g_stat.txt": [[store.vertices, store.edges]],
        "query/g.query": [sources],
    }
    for name, columns in files.items():
        table = pyarrow.table({str(number): column for number, column in enumerate(columns)})
        pyarrow.csv.write_csv(
            table, folder / name, pyarrow.csv.WriteOptions(include_header=False, delimiter=" ")
        )
    printed = subprocess.check_output([binary, "-f", "g", "-qn", str(len(sources))], cwd=folder, text=True)
    for section in printed.split("eps: ")[1:]:
        epsilon, worst = section.split()[0], 0.0
        for source, wanted in zip(sources, exact, strict=True):
            vertices, scores = np.loadtxt(folder / f"result/g_{source}_{epsilon}_online.txt", ndmin=2).T
            found = np.bincount(vertices.astype(int), scores, store.vertices)
            worst = max(worst, _largest_error(found, wanted, source))
        yield epsilon, min(map(float, re.findall(r"^(\S+) ms", section, re.MULTILINE))), worst


def r2lp(data: Path, folder: Path, binary: Path) -> None:
    known, threshold = KnownGraph.read(data, "email-Enron"), 0.1
    size, (sources, exact) = len(known.labels), known.sample(1000)
    exact[np.arange(len(sources)), sources] = 0

    def quality(name: str, seconds: float, found: Any) -> float:
        rows, wanted = found.maximum(found.T).tocsr()[sources].toarray(), exact >= threshold - 1e-6
        right, worst = np.count_nonzero(rows[wanted]), np.abs(rows - exact)[rows > 0].max()
        recall, precision = right / np.count_nonzero(wanted), right / np.count_nonzero(rows)
        print(f"{name}: {seconds:.2f} s, recall {recall:.4f}, precision {precision:.4f}, error {worst:.2g}")
        return recall

    for part in ("dataset", "run/code"):
        (folder / part).mkdir(parents=True)
    np.savetxt(folder / "dataset/g.txt", by_position(known), "%d", header=str(size), comments="")
    printed = subprocess.check_output(
        [binary, "g", str(threshold), "0.9"], cwd=folder / "run/code", text=True
    )
    theirs = float(re.findall(r"rbspush finish, use time = (\S+)", printed)[0])
    firsts, seconds, scores = np.loadtxt(next((folder / "run/result_thres/g").iterdir())).T
    found = scipy.sparse.csr_array((scores, (firsts.astype(int), seconds.astype(int))), (size, size))
    their_recall = quality("R2LP", theirs, found)

    def index_and_join(graph: Any, error: float) -> Any:
        graph.build_index(error=error)
        return list(graph.join(threshold))

    index_and_join(fresh_graph(KnownGraph.read(data, "ca-GrQc"), folder), 0.005)
    for error in (0.005, 0.01, 0.03):
        ours, batches = timed(functools.partial(index_and_join, fresh_graph(known, folder), error))
        recall = quality(
            f"oocsimrank, error {error}", ours, sum(batch.to_scipy().tocsr() for batch in batches)
        )
        report_ratio(f"their time over ours at error {error}", theirs / ours, least=5)
        report_ratio("our recall over theirs", recall / their_recall, least=1)


def main() -> None:
    peers = {peer.__name__: peer for peer in (paper, networkx, simpush, r2lp)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peer", choices=peers)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--binary", type=Path)
    arguments = parser.parse_args()
    if arguments.peer in ("simpush", "r2lp") and not arguments.binary:
        parser.error(f"{arguments.peer} needs --binary")
    with tempfile.TemporaryDirectory() as folder:
        peers[arguments.peer](arguments.data, Path(folder), (arguments.binary or Path()).absolute())


if __name__ == "__main__":
    main()
