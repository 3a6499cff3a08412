"""Rows of scores in rank order: one source's, the top k of many in one call, or that of several together.

Twins have the same score to every vertex, so their row is made once, with one result more than was asked
for, and each of them leaves itself out of it.
"""

import functools
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.simrank.query import kept_rows, ranking, refined_norms, refined_ranking, source_walk
from oocsimrank.simrank.query.accuracy import Accuracy
from oocsimrank.simrank.query.engine import KEPT_ROWS_BYTES, Engine
from oocsimrank.simrank.query.kept_rows import NO_ROWS, KeptRows
from oocsimrank.simrank.query.ranking import Keys
from oocsimrank.simrank.query.request import SEVERAL_SOURCES, WHOLE_ROW, Query, Request, least_twin, norm_of
from oocsimrank.simrank.query.search import NeedsScoringError, search
from oocsimrank.simrank.query.workspace import Space, Workspace, WorkspaceFullError, count_shortfall
from oocsimrank.simrank.scores import PAIR, PairArray, make_pairs
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

Ids = npt.NDArray[np.int64]

_BATCH = 1 << 16
"""The most results that are handed on at a time."""
_MAX_BATCH_SOURCES = 64
"""Enough that Python's share is small, and few enough that a job soon notices that it must stop."""
_NO_PAIRS = np.zeros(0, PAIR)


class Rows:
    """The rows that one request asks for. Safe for many threads."""

    def __init__(self, engine: Engine, request: Request, kept_bytes: int = KEPT_ROWS_BYTES) -> None:
        self._engine, self._request, self._kept_bytes = engine, request, kept_bytes
        self._batch_sources = max(1, min(_MAX_BATCH_SOURCES, _BATCH // request.count))

    def of(self, sources: Ids, accuracy: Accuracy, ready: KeptRows = NO_ROWS) -> Iterator[PairArray]:
        """The rows of some sources, in the order given. A long row holds a workspace until its last batch.

        `ready` may have a row for each source. One that is not empty is taken as it is.
        """
        for first in range(0, len(sources), self._batch_sources):
            batch, rows = (array[first : first + self._batch_sources] for array in (sources, ready))
            if len(batch) > 1 or len(rows):
                yield self._engine.run(functools.partial(self._short_rows, batch, rows), accuracy)
                continue
            with self._engine.holding(functools.partial(self._row, batch), accuracy) as keys:
                for start in range(0, len(keys), _BATCH):
                    yield make_pairs(batch[0], *ranking.unpack(keys[start : start + _BATCH]))

    def together(self, sources: Ids, accuracy: Accuracy) -> PairArray:
        """The mean of the rows of distinct sources, which by linearity is the row of their mixture."""

        def work(reader: Reader, workspace: Workspace) -> PairArray:
            weights = np.ones(len(sources))
            if self._request.normalize:
                norms = refined_norms.norms_of_sources(self._request, sources, reader, workspace)
                weights = np.divide(weights, norms, out=0 * weights, where=norms > 0)
            if not weights.any():
                return _NO_PAIRS
            if len(sources) > len(workspace.stack):
                raise WorkspaceFullError
            start = workspace.stack[: np.count_nonzero(weights)]
            start["vertex"], start["value"] = sources[weights > 0], weights[weights > 0] / weights.sum()
            workspace.record["near"]["ends"][0] = len(start)
            workspace.record["source_norm"] = len(sources) / weights.sum()
            keys = self._row(np.array([SEVERAL_SOURCES]), reader, workspace)
            return make_pairs(sources[0], *ranking.unpack(keys))

        return self._engine.run(work, accuracy)

    def _row(self, source: Ids, reader: Reader, workspace: Workspace) -> Keys:
        space = workspace.record
        self._make(reader, workspace, source, NO_ROWS, NO_ROWS, _NO_PAIRS)
        keys = workspace.stack[space["row_first"] : space["row_stop"]].view(np.int64)
        if self._request.count == WHOLE_ROW:
            keys.sort()
        return keys

    def _short_rows(self, sources: Ids, ready: KeptRows, reader: Reader, workspace: Workspace) -> PairArray:
        pairs = np.empty(len(sources) * self._request.count, PAIR)
        with self._kept_rows.borrow() as kept:
            return pairs[: self._make(reader, workspace, sources, ready, kept, pairs)]

    def _make(
        self,
        reader: Reader,
        workspace: Workspace,
        sources: Ids,
        ready: KeptRows,
        kept: KeptRows,
        pairs: PairArray,
    ) -> int:
        """Small graphs never score candidates, and their first query should not wait for that to compile."""
        arguments = reader.record, workspace.record, self._request.record, sources, ready, kept, pairs
        if not self._engine.scores_candidates:
            try:
                return _make_rows(*arguments, None)
            except NeedsScoringError:
                self._engine.scores_candidates, workspace.record["missed"] = True, 0
        return _make_rows(*arguments, True)

    @functools.cached_property
    def _kept_rows(self) -> Pool[KeptRows]:
        results = self._request.count
        count = self._kept_bytes // kept_rows.row_bytes(results)
        return Pool(functools.partial(kept_rows.empty_rows, count, results), self._engine.threads)


def own_scores(engine: Engine, vertices: Ids, normalize: bool) -> npt.NDArray[np.bool_]:
    """A vertex scores 1 with itself, unless that is normalized and it has no in-link."""
    if not normalize:
        return np.ones(len(vertices), bool)
    with engine.cache.borrow() as reader:
        return reader.take(layout.NORMS, vertices) > 0


@kernel
def _make_rows(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    sources: Int64s,
    ready: Int64s,
    kept: Int64s,
    pairs: Records,
    can_score: bool | None,
) -> int:
    """Fill `pairs` and return their count, or without any, leave the row of the one source on the stack."""
    count = 0
    for number in range(len(sources)):
        source = twin = sources[number]
        space.source_twin = source if source == SEVERAL_SOURCES else least_twin(reader, source)
        if not query.exclude_linked:
            twin = space.source_twin
        row = kept_rows.place(ready, number)
        if not kept_rows.holds(row, twin):
            row = kept_rows.place(kept, twin)
        if kept_rows.holds(row, twin):
            kept_rows.recall(space, row)
        else:
            space.near.first, space.near.key = 0, mix(query.seed, twin)
            if source != SEVERAL_SOURCES:
                source_walk.start_at(space, space.near, int64(0), twin, space.near.key)
                space.source_norm = norm_of(reader, query, twin)
            space.row_first = space.row_stop = 0
            space.shortfall = space.baseline = space.rough_hope = 0.0
            if space.source_norm > 0.0:
                _search_and_refine(reader, space, query, can_score)
            if row:
                kept_rows.keep(space, row, twin)
        count_shortfall(space, space.shortfall)
        _leave_out(space, source, query.count - 1)
        for i in range(space.row_first, space.row_stop if len(pairs) else 0):
            key = ranking.key_at(space, i)
            pair = pairs[count]
            pair.source, pair.target, pair.score = source, ranking.vertex_of(key), ranking.score_of(key)
            count += 1
    return count


@inline
def _search_and_refine(reader: ReaderRecord, space: Space, query: Query, can_score: bool | None) -> None:
    if can_score is None:
        if query.has_rough_norms:
            raise NeedsScoringError
    elif query.has_rough_norms and space.source_twin != SEVERAL_SOURCES:
        refined_norms.refine_source(reader, space, query, space.source_twin)
    search(reader, space, query, can_score)
    if can_score is not None and query.has_rough_norms:
        refined_ranking.finish(reader, space, query)


@inline
def _leave_out(space: Space, source: int, most: int) -> None:
    stop = space.row_first
    for i in range(space.row_first, space.row_stop):
        key = ranking.key_at(space, i)
        ranking.put_key(space, stop, key)
        stop += ranking.vertex_of(key) != source
    space.row_stop = min(stop, space.row_first + most)
