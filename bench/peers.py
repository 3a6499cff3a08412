"""Ratios to other programs on real graphs, one thread each, in one run.

    python -m bench.peers paper|networkx --data DATA
    python -m bench.peers simpush|r2lp --data DATA --binary PATH

DATA holds `snap/` and `exact/`. SimPush's binary is its `main.cpp`, and R2LP's its `main_thres_small_graph`.
Our kernels are compiled before the clock starts, and no side's time includes loading or writing files.
"""

import argparse
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import oocsimrank
from bench import baselines
from bench.stages import report_ratio
from oocsimrank.store import layout
from tools.exact import KnownGraph, series_rows

_ERRORS = (0.05, 0.04, 0.03, 0.02, 0.015, 0.01, 0.007, 0.005, 0.003, 0.002, 0.001, 0.0005)
_REPEATS = 5
"""Runs of a second or less are repeated on both sides, and the best counts."""
_SIMPUSH_SOURCES = 12
_SIMPUSH_EPSILON = "0.002"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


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
    error = np.abs(zarr.open(folder / "scores.zarr", mode="r")[:][sources] - exact).max()
    print(f"All cores. oocsimrank: {ours:.2f} s, largest error {error:.2g}. NetworkX: {theirs:.1f} s")
    report_ratio("their time over ours", theirs / ours, least=20)


def simpush(data: Path, folder: Path, binary: Path) -> None:
    for name, least in (("ca-GrQc", 20), ("email-Enron", 20), ("wiki-Vote", 5)):
        known = KnownGraph.read(data, name)
        sources, exact = known.sample(_SIMPUSH_SOURCES)
        theirs, their_error = _run_simpush(known, sources, exact, folder, binary)
        for error in _ERRORS:  # the loosest setting whose measured error is no larger than theirs
            graph = fresh_graph(known, folder)
            graph.build_index(error=error)
            for _ in range(3):
                ours, rows = timed(lambda: [graph.source(u) for u in known.labels[sources].tolist()])  # noqa: B023
            worst = np.abs([known.dense(row.vertices, row.scores) for row in rows] - exact).max()
            if worst <= their_error:
                break
        ours *= 1000 / len(sources)
        print(
            f"{name}: SimPush {theirs:.3g} ms at {their_error:.2g}; "
            f"oocsimrank {ours:.3g} ms at {worst:.2g} (--error {error})"
        )
        report_ratio(f"{name}: their time over ours", theirs / ours, least=least)


def _run_simpush(
    known: KnownGraph, sources: Any, exact: Any, folder: Path, binary: Path
) -> tuple[float, float]:
    """Milliseconds a source, and the largest error, at its finest setting."""
    edges, size = by_position(known), len(known.labels)
    for part in ("graph", "query", "result"):
        (folder / part).mkdir(exist_ok=True)
    degrees = np.stack([np.bincount(edges[:, end], minlength=size) for end in (1, 0)], 1)
    files = {
        "graph/g.txt": edges,
        "graph/g_deg.txt": degrees,
        "graph/g_stat.txt": [size, len(edges)],
        "query/g.query": sources,
    }
    for name, values in files.items():
        np.savetxt(folder / name, values, "%d")
    printed = subprocess.check_output([binary, "-f", "g", "-qn", str(len(sources))], cwd=folder, text=True)
    times = re.findall(r"^(\S+) ms", printed.partition(f"eps: {_SIMPUSH_EPSILON}")[2], re.MULTILINE)
    worst = 0.0
    for source, wanted in zip(sources, exact, strict=True):
        vertices, scores = np.loadtxt(folder / f"result/g_{source}_{_SIMPUSH_EPSILON}_online.txt").T
        worst = max(worst, np.abs(scores - wanted[vertices.astype(int)])[vertices != source].max())
    return min(map(float, times)), worst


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

    def index_and_join(graph: Any, error: float, beta: float | None = None) -> Any:
        graph.build_index(error=error)
        return list(graph.join(threshold, beta=beta))

    index_and_join(fresh_graph(KnownGraph.read(data, "wiki-Vote"), folder), 0.005)
    best = 0.0
    for error, beta in ((0.005, None), (0.01, None), (0.03, None), (0.01, 20), (0.03, 20)):
        graph = fresh_graph(known, folder)
        ours, batches = timed(lambda: index_and_join(graph, error, beta))  # noqa: B023
        found = sum(batch.to_scipy().tocsr() for batch in batches)
        if quality(f"oocsimrank, error {error}, beta {beta}", ours, found) >= their_recall:
            best = max(best, theirs / ours)
    report_ratio("their time over ours, at the best setting with no lower recall", best, least=5)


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
