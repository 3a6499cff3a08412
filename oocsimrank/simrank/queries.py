"""The queries that answer at once, in vertex ids, over one consistent state of a store."""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import UsageError
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.query import rows, series
from oocsimrank.simrank.query.accumulator import Workspace
from oocsimrank.simrank.query.engine import Engine, Work
from oocsimrank.simrank.scores import PAIR, PairArray, inclusive_threshold, make_pairs
from oocsimrank.simrank.settings import (
    PAIR_METHODS,
    IndexSettings,
    check_choice,
    check_error,
    check_number,
    decay_for,
    tolerance_for,
)
from oocsimrank.simrank.topk_methods import top_k_method
from oocsimrank.store.array_file import StoreChangedError
from oocsimrank.store.cache import Reader
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store

Ids = npt.NDArray[np.int64]

_PAIR_BLOCK = 64
_MAX_BATCH_RESULTS = 1 << 18


class Queries:
    """Safe for many threads. Its files stay open, so a later `index` or `convert` does not disturb it."""

    def __init__(self, path: Path, runner: Runner) -> None:
        try:
            self._open(path, runner)
        except StoreChangedError:
            self._open(path, runner)

    def _open(self, path: Path, runner: Runner) -> None:
        self.store = Store.open(path)
        self.labels = Labels(self.store, runner.budget)
        self._engine = Engine(self.store, runner.budget.without(self.labels.size))

    def pairs(
        self,
        firsts: Ids,
        seconds: Ids,
        method: str = "series",
        error: float | None = None,
        decay: float | None = None,
    ) -> PairArray:
        """The score of each pair, in the order given. They are worked in vertex order, on all threads."""
        score_block = self._pair_method(check_choice("method", method, PAIR_METHODS), error, decay)
        lows, highs = np.minimum(firsts, seconds), np.maximum(firsts, seconds)
        order = np.lexsort((highs, lows))
        order = order[lows[order] != highs[order]]
        scores = np.ones(len(firsts))

        def score(first: int) -> None:
            block = order[first : first + _PAIR_BLOCK]
            scores[block] = score_block(lows[block], highs[block])

        self._spread(score, range(0, len(order), _PAIR_BLOCK))
        return make_pairs(firsts, seconds, scores)

    def row(self, source: int, min_score: float = 0.0, error: float | None = None) -> Iterator[PairArray]:
        """A source's scores, itself first, then falling. It holds a workspace until the last batch."""
        least = inclusive_threshold(check_number("min_score", min_score, 0, 1))
        work = functools.partial(
            rows.ranked_row, self._engine.query, source, tolerance_for(self.store, error), least
        )
        with self._engine.holding(work) as keys:
            yield make_pairs(source, [source], 1.0)
            yield from rows.in_batches(source, keys)

    def top_k(self, source: int, k: int, method: str = "push", error: float | None = None) -> PairArray:
        return self._top_k(top_k_method(self._engine, k, method, error), source)

    def top_k_of_each(
        self, sources: Ids, k: int, method: str = "push", error: float | None = None
    ) -> Iterator[PairArray]:
        """In the order given. Each batch is worked in vertex order, on all threads."""
        work_for = top_k_method(self._engine, k, method, error)
        size = _MAX_BATCH_RESULTS // max(k, 64)
        if size < 2:  # rows this long are handed on piece by piece
            for source in sources.tolist():
                with self._engine.holding(work_for(source)) as keys:
                    yield from rows.in_batches(source, keys)
            return
        for first in range(0, len(sources), size):
            batch = sources[first : first + size].tolist()
            distinct = sorted(set(batch))
            ranked = self._spread(functools.partial(self._top_k, work_for), distinct)
            found = dict(zip(distinct, ranked, strict=True))
            yield np.concatenate([found[source] for source in batch], dtype=PAIR)

    def _top_k(self, work_for: Callable[[int], Work[rows.Keys]], source: int) -> PairArray:
        with self._engine.holding(work_for(source)) as keys:
            return make_pairs(source, *rows.unpack(keys))

    def _spread(self, function: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
        if len(items) < 2:
            return [function(item) for item in items]
        with Workers(self._engine.threads) as workers:
            return workers.run(function, items)

    def _pair_method(
        self, method: str, error: float | None, decay: float | None
    ) -> Callable[[Ids, Ids], Any]:
        engine, index = self._engine, self.store.index or {}
        if method == "meeting":
            tolerance = check_error(index.get("error", IndexSettings.error) if error is None else error)
        else:
            tolerance = tolerance_for(self.store, error)
            if decay not in (None, index["decay"]):
                raise UsageError(
                    f"the index has decay {index['decay']:g}; only method meeting can use another"
                )
        decay = decay_for(self.store, decay)

        def by_series(firsts: Ids, seconds: Ids, reader: Reader, space: Workspace) -> Any:
            scores = np.empty(len(firsts))
            series.score_pairs(
                reader.record, engine.query, space.sums, space.entries, firsts, seconds, tolerance, scores
            )
            return scores

        def by_walks(firsts: Ids, seconds: Ids, reader: Reader, space: Workspace) -> Any:
            from oocsimrank.simrank.walks import independent_walks

            score = (
                independent_walks.meeting_score if method == "meeting" else independent_walks.sampled_score
            )
            ends = zip(firsts.tolist(), seconds.tolist(), strict=True)
            return [
                score(reader, decay, index.get("seed", 0), first, second, tolerance) for first, second in ends
            ]

        work = by_series if method == "series" else by_walks
        return lambda firsts, seconds: engine.run(functools.partial(work, firsts, seconds))
