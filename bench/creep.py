"""Whether error creeps into an index over many updates, on real graphs whose edges have times.

    python -m bench.creep FOLDER --data DATA [--only cit-HepPh] [--updates 100]

A store starts with the older edges. Each update adds the next ones in time, and removes some edges and a few
vertices at random. The scores that the last index gives are then compared with those of a new index that is
three times as fine. Both are summed by SciPy, and the store's own queries are checked too.
"""

import argparse
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import oocsimrank
from bench.baselines import load
from bench.exact_rows import exact_rows
from bench.stages import report_ratio
from oocsimrank.store import layout
from oocsimrank.store.layout import Store

_GRAPHS = ("cit-HepPh", "sx-mathoverflow")
_ADDED_SHARE = 0.001
"""Of all edges, in one update. It removes a third as many."""
_REMOVED_VERTICES = 2
_ERROR, _NORMALIZED_ERROR, _FINER = 0.005, 0.02, 3


def replay(graph: oocsimrank.Graph, old: Any, days: list[Any], random: np.random.Generator) -> Any:
    """Update a graph of the `old` edges with each day's, and with removals. Return its edges."""
    for day in days:
        removed = old[random.choice(len(old), len(day) // 3, replace=False)]
        gone = np.unique(random.choice(np.unique(old), _REMOVED_VERTICES))
        graph.update(add=day, remove=removed, remove_vertices=gone.tolist())
        is_removed = np.isin(old @ [1 << 32, 1], removed @ [1 << 32, 1]) | np.isin(old, gone).any(axis=1)
        old = np.concatenate([old[~is_removed], day])
    return old


def measure(name: str, normalize: bool, arguments: argparse.Namespace) -> None:
    table = np.loadtxt(arguments.data / "dated" / f"{name}.tsv.gz", np.int64, skiprows=1)
    edges, random = table[np.argsort(table[:, 2], kind="stable"), :2], np.random.default_rng(0)
    edges = edges[np.sort(np.unique(edges, axis=0, return_index=True)[1])]
    first = len(edges) - arguments.updates * int(_ADDED_SHARE * len(edges))
    path, finer = arguments.folder / "updated.zarr", arguments.folder / "finer.zarr"
    with oocsimrank.convert(edges[:first], path, force=True, threads=1) as graph:
        began = time.process_time()
        graph.build_index(normalize=normalize)
        indexed = time.process_time()
        replay(graph, edges[:first], np.split(edges[first:], arguments.updates), random)
        each = (time.process_time() - indexed) / arguments.updates
    print(f"{name}: the index took {indexed - began:.2f} s of processor time, and an update {each:.2f} s")
    shutil.rmtree(finer, ignore_errors=True)
    with oocsimrank.open(shutil.copytree(path, finer), threads=1) as graph:
        graph.build_index(error=_ERROR / _FINER, seed=1, normalize=normalize, force=True)
        labels = graph.vertices()

    stores = Store.open(path), Store.open(finer)
    sources = random.choice(np.flatnonzero(load(stores[0], layout.IN_DEGREES)[0]), arguments.sources)
    of_index, of_query = [], []
    with oocsimrank.open(path, threads=1) as graph:
        for source, ours, truth in zip(sources, *(_rows(s, sources, normalize) for s in stores), strict=True):
            asked = graph.source(labels[source], normalize=normalize).to_scipy().toarray()[0]
            asked[source] = 0
            of_index.append(np.abs(ours - truth).max())
            of_query.append(np.abs(asked - truth).max())
    title, error = (
        f"{name}, {'normalized' if normalize else 'plain'}",
        _NORMALIZED_ERROR if normalize else _ERROR,
    )
    print(f"{title}: the index's part is {np.quantile(of_index, 0.99):.2g} in 99 rows of 100")
    report_ratio(
        f"{title}: the share of rows within {error}", float(np.mean(np.array(of_query) <= error)), least=0.99
    )


def _rows(store: Store, sources: Any, normalize: bool) -> Iterator[Any]:
    norms = load(store, layout.NORMS)[0] if normalize else np.ones(store.vertices)
    inverse = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0)
    for source, row in zip(sources, exact_rows(store, sources, terms=18), strict=True):
        yield row * inverse * inverse[source]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="it holds dated/")
    parser.add_argument("--only", nargs="+", choices=_GRAPHS, default=_GRAPHS)
    parser.add_argument("--updates", type=int, default=100)
    parser.add_argument("--sources", type=int, default=300)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        for normalize in (False, True):
            measure(name, normalize, arguments)


if __name__ == "__main__":
    main()
