"""The public face. It checks arguments, turns labels into vertex ids and back, and delegates."""

import functools
import os
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import UsageError
from oocsimrank.results import Pairs, Row
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.cluster import on_cluster
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.progress import Progress
from oocsimrank.simrank import scores
from oocsimrank.simrank.bulk import every_source
from oocsimrank.simrank.bulk.dense_matrix import write_dense_matrix
from oocsimrank.simrank.description import describe
from oocsimrank.simrank.index.build import build_index
from oocsimrank.simrank.join import job as join_job
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.queries import Queries
from oocsimrank.simrank.settings import IndexSettings, tolerance_for
from oocsimrank.simrank.verification import verify
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store

PathLike = str | os.PathLike[str]
Label = int | str

_HELD_RESULTS = 1 << 18


def convert(
    edges: Any,
    store: PathLike,
    *,
    undirected: bool = False,
    reverse: bool = False,
    format: str | None = None,
    columns: tuple[str | int, str | int] | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
    compression: str = "zstd",
    force: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
    progress: bool = False,
) -> "Graph":
    """Make a store and open it.

    `edges` is a path or a list of paths, an (m, 2) array, a SciPy sparse matrix, a NetworkX graph, a data
    frame, or an iterator of arrays.
    """
    from oocsimrank.ingest import pipeline
    from oocsimrank.ingest.source import ReadOptions

    made = pipeline.convert(
        edges,
        Path(store),
        ReadOptions(format, columns, delimiter, header, encoding, skip_lines, undirected),
        reverse=reverse,
        compression=compression,
        force=force,
        budget=Budget.plan(memory, threads),
        tmp_dir=None if tmp_dir is None else Path(tmp_dir),
        progress=Progress(progress),
    )
    return Graph(made.path, memory=memory, threads=threads, tmp_dir=tmp_dir, progress=progress)


def open(
    store: PathLike,
    *,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
    progress: bool = False,
) -> "Graph":
    """Open a store. `memory` bounds what the graph adds to this process; by default, half of what is free."""
    graph = Graph(store, memory=memory, threads=threads, tmp_dir=tmp_dir, progress=progress)
    _ = graph._runner  # too small a budget is refused now, not at the first query
    return graph


class Graph:
    """An open store. Get one from `open` or `convert`. Several threads may query it at once."""

    def __init__(
        self,
        store: PathLike,
        *,
        memory: int | str | None = None,
        threads: int | None = None,
        tmp_dir: PathLike | None = None,
        progress: bool = False,
    ) -> None:
        self._path = Store.open(store).path
        self._resources = memory, threads, tmp_dir, progress
        self._open_queries: Queries | None = None
        self._lock = threading.Lock()
        self._closed = False

    def build_index(
        self,
        *,
        decay: float = IndexSettings.decay,
        error: float = IndexSettings.error,
        seed: int = IndexSettings.seed,
        samples: int | None = None,
        passes: int | None = None,
        steps: int | None = None,
        topk: bool = False,
        force: bool = False,
        client: Any = None,
    ) -> None:
        """Estimate D, or resume doing so. `topk` adds the index that `topk(method="sampled")` needs."""
        settings = IndexSettings(decay, error, seed, samples, passes, steps)
        store, runner = self._long_job(client)
        build_index(store, settings, topk, force, runner)
        self._release()  # a query meanwhile has opened the old index

    def pair(
        self,
        u: Label,
        v: Label,
        *,
        method: str = "series",
        error: float | None = None,
        decay: float | None = None,
    ) -> float:
        """One score. Method `meeting` needs no index, and is the only one that takes a `decay` of its own."""
        queries = self._queries()
        ids = queries.labels.find([u, v])
        return float(scores.round_scores(queries.pairs(ids[:1], ids[1:], method, error, decay)["score"])[0])

    def pairs(
        self,
        sources: Iterable[Label],
        targets: Iterable[Label],
        *,
        method: str = "series",
        error: float | None = None,
        decay: float | None = None,
    ) -> Pairs:
        """The score of each (source, target), in the order given."""
        queries = self._queries()
        firsts, seconds = queries.labels.find(sources), queries.labels.find(targets)
        if len(firsts) != len(seconds):
            raise UsageError(f"there are {len(firsts):,} sources but {len(seconds):,} targets")
        return _labelled(queries.labels, queries.pairs(firsts, seconds, method, error, decay))

    def source(self, u: Label, *, min_score: float = 0.0, error: float | None = None) -> Row:
        """The scores from `u`, itself included, without zeros."""
        queries = self._queries()
        source = queries.labels.find([u])
        return _row(
            queries.labels, source, np.concatenate(list(queries.row(int(source[0]), min_score, error)))
        )

    def topk(self, u: Label, k: int = 20, *, method: str = "push", error: float | None = None) -> Row:
        """The `k` vertices most similar to `u`, without `u` and without zeros."""
        queries = self._queries(method)
        source = queries.labels.find([u])
        return _row(queries.labels, source, queries.top_k(int(source[0]), k, method, error))

    def topk_many(
        self, sources: Iterable[Label], k: int = 20, *, method: str = "push", error: float | None = None
    ) -> Iterator[Pairs]:
        """The top `k` of each source, in the order given."""
        queries = self._queries(method)
        ids = queries.labels.find(sources)

        def taken(some: npt.NDArray[np.int64]) -> list[scores.PairArray]:
            # Taken whole, so that no workspace is held while the caller's loop makes other queries.
            return list(queries.top_k_of_each(some, k, method, error))

        taken(ids[:0])  # wrong arguments are refused now, not at the first batch
        step = max(1, _HELD_RESULTS // max(k, 64))
        batches = (batch for first in range(0, len(ids), step) for batch in taken(ids[first : first + step]))
        return (_labelled(queries.labels, batch) for batch in batches)

    def topk_all(
        self, k: int = 20, *, method: str = "push", error: float | None = None, client: Any = None
    ) -> Iterator[Pairs]:
        """The top `k` of every vertex: a nearest-neighbour graph. It resumes if interrupted."""
        return self._stream(every_source.results_of, every_source.TopKOfAll(k, method, error), client)

    def all_pairs(
        self, min_score: float = 0.0, *, error: float | None = None, client: Any = None
    ) -> Iterator[Pairs]:
        """Each unordered pair with a score of at least `min_score`, once. It resumes if interrupted."""
        return self._stream(every_source.results_of, every_source.AllPairs(min_score, error), client)

    def write_matrix(
        self, path: PathLike, *, min_score: float = 0.0, error: float | None = None, client: Any = None
    ) -> None:
        """Write all scores as a dense Zarr array, in the order of `vertices()`. It resumes if interrupted."""
        store, runner = self._long_job(client)
        write_dense_matrix(store, Path(path).resolve(), min_score, error, runner)

    def join(self, threshold: float, *, client: Any = None, **options: Any) -> Iterator[Pairs]:
        """Each unordered pair of distinct vertices with a score of at least `threshold`, once.

        `options` are `error`, `mode`, `gamma`, `beta`, `verify`, `failure_probability`, `max_samples`,
        `max_disk` and `decay`, as on the command line. It resumes if interrupted.
        """
        return self._stream(join_job.results_of, JoinSettings(threshold, **options), client)

    def count_join(self, threshold: float, *, client: Any = None, **options: Any) -> int:
        """How many pairs `join` would give."""
        store, runner = self._long_job(client)
        return join_job.count(store, JoinSettings(threshold, **options), runner)

    def vertices(self) -> npt.NDArray[Any]:
        """All labels, ascending."""
        labels = self._queries().labels
        return labels.of(np.arange(labels.count))

    def info(self) -> dict[str, Any]:
        """What `oocsimrank info --json` prints."""
        self._check_open()
        return describe(Store.open(self._path), self._runner.budget)

    def verify(self) -> dict[str, Any]:
        """Check every chunk and measure the index's error. Raises `StoreError` if either is wrong."""
        return verify(*self._long_job(None))

    def close(self) -> None:
        """Give back the memory and the files, once running queries have ended."""
        self._closed = True
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<oocsimrank.Graph {str(self._path)!r}>"

    @functools.cached_property
    def _runner(self) -> Runner:
        return Runner.plan(Store.open(self._path).vertices, *self._resources)

    def _queries(self, topk_method: str = "push") -> Queries:
        with self._lock:
            self._check_open()
            # A graph that lacks an index keeps looking, as another process may be building it.
            known = self._open_queries
            lacking = known and not (known.store.topk if topk_method == "sampled" else known.store.index)
            if known is None or (lacking and Store.open(self._path) != known.store):
                self._open_queries = known = Queries(self._path, self._runner)
            return known

    def _long_job(self, client: Any) -> tuple[Store, Runner]:
        """A long job takes the whole budget, so the cache of the short queries goes first."""
        self._check_open()
        self._release()
        return Store.open(self._path), on_cluster(self._runner, client)

    def _stream(self, results_of: Any, wanted: Any, client: Any) -> Iterator[Pairs]:
        store, runner = self._long_job(client)
        tolerance_for(store, wanted.error)  # a missing index is reported now, not at the first batch
        labels = Labels(store, runner.budget)

        def batches() -> Iterator[Pairs]:
            with results_of(store, wanted, runner) as results:
                for batch in scores.rebatch(results):
                    yield _labelled(labels, batch)

        return batches()

    def _release(self) -> None:
        with self._lock:
            self._open_queries = None

    def _check_open(self) -> None:
        if self._closed:
            raise UsageError("the graph is closed: open it again")


def _labelled(labels: Labels, pairs: scores.PairArray) -> Pairs:
    sources, targets = pairs["source"], pairs["target"]
    values, shape = scores.round_scores(pairs["score"]), (labels.count, labels.count)
    return Pairs(labels.of(sources), labels.of(targets), values, _cells=(sources, targets), _shape=shape)


def _row(labels: Labels, source: npt.NDArray[np.int64], pairs: scores.PairArray) -> Row:
    named = labels.of(np.concatenate([source, pairs["target"]]))
    cells = np.zeros(len(pairs), np.uint32), pairs["target"]
    return Row(
        named[:1].tolist()[0],
        named[1:],
        scores.round_scores(pairs["score"]),
        _cells=cells,
        _shape=(1, labels.count),
    )
