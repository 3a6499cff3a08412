"""The queries that answer at once, in vertex ids, over one consistent state of a store."""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import ResourceError, UsageError
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.bulk.groups import MIN_JOB_SOURCES
from oocsimrank.simrank.query import pairs
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.rows import Ids, Rows
from oocsimrank.simrank.query.sources import own_scores
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.query.workspace import RoomFullError, WalkTooLargeError, Workspace
from oocsimrank.simrank.scores import PAIR, PairArray, make_pairs
from oocsimrank.simrank.settings import PAIR_METHODS, IndexSettings, check_choice, check_error, decay_for
from oocsimrank.simrank.topk_methods import row_method, row_request, top_k_request
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader
from oocsimrank.store.labels import Labels

_PAIR_BLOCK = 64
"""What a thread takes at a time: enough to hide the cost of handing it over, and little enough to share."""
_MAX_BATCH_RESULTS = 1 << 18
"""Results are put back in the order given, 3 MiB of them at a time."""


class Queries:
    """Safe for many threads. Its files stay open, so a later `index` or `convert` does not disturb it."""

    def __init__(self, path: Path, runner: Runner) -> None:
        self.store = layout.Store.open(path)
        self.labels = Labels(self.store, runner.budget)
        self.engine = Engine(self.store, runner.budget.without(self.labels.size), runner.progress)

    def pairs(
        self,
        firsts: Ids,
        seconds: Ids,
        method: str = "series",
        error: float | None = None,
        decay: float | None = None,
        *,
        normalize: bool = False,
    ) -> PairArray:
        """The score of each pair, in the order given. They are worked in vertex order, on all threads."""
        score_block = self._pair_method(check_choice("method", method, PAIR_METHODS), error, decay, normalize)
        lows, highs = np.minimum(firsts, seconds), np.maximum(firsts, seconds)
        order = np.lexsort((highs, lows))
        order = order[lows[order] != highs[order]]
        scores = np.ones(len(firsts))
        scores[lows == highs] = own_scores(self.engine, lows[lows == highs], normalize)

        def score(first: int) -> None:
            block = order[first : first + _PAIR_BLOCK]
            try:
                scores[block] = self.engine.run(functools.partial(score_block, lows[block], highs[block]))
            except (RoomFullError, WalkTooLargeError):
                scores[block] = [self._pair_in_row(lows[i], highs[i], error, normalize) for i in block]

        self._spread(score, range(0, len(order), _PAIR_BLOCK))
        return make_pairs(firsts, seconds, scores)

    def meetings(
        self,
        first: int,
        second: int,
        error: float | None = None,
        *,
        normalize: bool = False,
    ) -> npt.NDArray[Any]:
        """The terms, by vertex and step, that add up to the score of two distinct vertices."""
        request = Request(self.store, error, normalize)
        if first == second:
            return np.empty(0, pairs.MEETING)
        try:
            return self.engine.run(
                functools.partial(pairs.pair_terms, request, min(first, second), max(first, second))
            )
        except (RoomFullError, WalkTooLargeError):
            raise ResourceError(
                "this score has more terms than can be listed: ask for a larger --error"
            ) from None

    def row(
        self,
        source: int,
        min_score: float = 0.0,
        error: float | None = None,
        *,
        normalize: bool = False,
        targets: Targets | None = None,
    ) -> Iterator[PairArray]:
        """A source's scores, itself first, then falling. It holds a workspace until the last batch."""
        rows, own = (
            Rows(self.engine, row_request(self.store, min_score, error, normalize, targets)),
            np.array([source]),
        )
        has_own = own_scores(self.engine, own, normalize)[0] and (
            not targets or self._allows_itself(targets, source)
        )

        def batches() -> Iterator[PairArray]:
            if has_own:
                yield make_pairs(source, own, 1.0)
            yield from rows.of(own)

        return batches()

    def top_k(
        self,
        source: int,
        k: int,
        method: str = "push",
        error: float | None = None,
        *,
        normalize: bool = False,
        targets: Targets | None = None,
    ) -> PairArray:
        request = top_k_request(self.store, k, method, error, normalize, targets)
        return _all_rows(row_method(method, 1)(self.engine, request), np.array([source]))

    def top_k_of_each(
        self,
        sources: Ids,
        k: int,
        method: str = "push",
        error: float | None = None,
        *,
        normalize: bool = False,
        targets: Targets | None = None,
        job_sources: int = 1,
        recommends: bool = False,
    ) -> Iterator[PairArray]:
        """In the order given. Each batch is worked in vertex order, on all threads.

        `job_sources` is how many the whole job is known to have.
        """
        request = top_k_request(self.store, k, method, error, normalize, targets, recommends)
        rows = row_method(method, job_sources)(self.engine, request)
        size = _MAX_BATCH_RESULTS // k

        def batches() -> Iterator[PairArray]:
            if size < 2:  # rows this long are handed on piece by piece
                yield from rows.of(sources)
            for first in range(0, len(sources), size) if size >= 2 else ():
                yield self._in_order(rows, sources[first : first + size], job_sources >= MIN_JOB_SOURCES)

        return batches()

    def top_k_together(
        self,
        sources: Ids,
        k: int,
        method: str = "push",
        error: float | None = None,
        *,
        normalize: bool = False,
        targets: Targets | None = None,
        weights: npt.NDArray[np.float64] | None = None,
    ) -> PairArray:
        """The top k by the mean score to the sources, without them. Its source column is the first.

        A repeated source counts once, or with the sum of its `weights`.
        """
        if method == "sampled":
            raise UsageError("method sampled takes one source at a time: use method push with --together")
        distinct, places = np.unique(sources, return_inverse=True)
        others = (targets or Targets(self.store.vertices)).without(distinct)
        rows = Rows(self.engine, top_k_request(self.store, k, method, error, normalize, others))
        if weights is not None:
            weights = np.bincount(places, weights / weights.max()).astype(np.float64)
        best = rows.together(distinct, weights)
        best["source"] = sources[0] if len(best) else 0
        return best

    def _pair_in_row(self, first: int, second: int, error: float | None, normalize: bool) -> float:
        """Where two walks are too large to hold, a search still finds their score."""
        only = Targets.of(self.store.vertices, among=[np.array([second])])
        row = _all_rows(Rows(self.engine, Request(self.store, error, normalize, only)), np.array([first]))
        return float(row["score"].sum())

    def _in_order(self, rows: Rows, sources: Ids, is_grouped: bool) -> PairArray:
        """Where sources are grouped, the number of threads must not change the batches."""
        distinct, size = np.unique(sources), rows.batch_sources
        size = size if is_grouped else max(1, min(size, len(distinct) // (4 * self.engine.threads)))
        blocks = [distinct[first : first + size] for first in range(0, len(distinct), size)]
        found = np.concatenate(self._spread(functools.partial(_all_rows, rows), blocks))
        starts, stops = (np.searchsorted(found["source"], sources, side) for side in ("left", "right"))
        lengths = stops - starts
        return found[np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())]

    def _allows_itself(self, targets: Targets, source: int) -> bool:
        if not targets.allows(np.array([source]))[0]:
            return False
        with self.engine.cache.borrow() as reader:
            start, degree = reader.spans(layout.IN_OFFSETS, source)
            is_linked = targets.exclude_linked and source in reader.stretches(layout.IN_IDS, start, degree)
        return degree[0] >= targets.min_degree and not is_linked

    def _spread(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if len(items) < 2:
            return [function(item) for item in items]
        with Workers(self.engine.threads) as workers:
            return workers.run(function, items)

    def _pair_method(
        self, method: str, error: float | None, decay: float | None, normalize: bool
    ) -> Callable[[Ids, Ids, Reader, Workspace], Any]:
        index = self.store.index or {}
        if method == "meeting" and not normalize:
            tolerance = check_error(index.get("error", IndexSettings.error) if error is None else error)
        else:
            request = Request(self.store, error, normalize)
            tolerance = request.tolerance
            if decay not in (None, index["decay"]):
                raise UsageError(
                    f"the index has decay {index['decay']:g}; only method meeting can use another"
                    + ", and not with --normalize" * normalize
                )
        if method == "series":
            return functools.partial(pairs.pair_scores, request)
        from oocsimrank.simrank.walks import independent_walks

        score = independent_walks.meeting_score if method == "meeting" else independent_walks.sampled_score
        decay, seed = decay_for(self.store, decay), index.get("seed", 0)

        def by_walks(firsts: Ids, seconds: Ids, reader: Reader, workspace: Workspace) -> Any:
            norms = np.ones(len(firsts))
            if normalize:
                norms *= reader.take(layout.NORMS, firsts) * reader.take(layout.NORMS, seconds)
            scores = [
                norm and score(reader, decay, seed, first, second, tolerance * norm) / norm
                for first, second, norm in zip(firsts.tolist(), seconds.tolist(), norms.tolist(), strict=True)
            ]
            return np.minimum(1.0, scores)

        return by_walks


def _all_rows(rows: Rows, sources: Ids) -> PairArray:
    batches = list(rows.of(sources))
    return batches[0] if len(batches) == 1 else np.concatenate([np.empty(0, PAIR), *batches])
