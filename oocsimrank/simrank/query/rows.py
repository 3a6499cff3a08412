"""One source's scores in rank order: all of them, or the top k.

A row is a sorted array of keys that `unpack` turns into vertices and scores.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.query import series
from oocsimrank.simrank.query.accumulator import Workspace
from oocsimrank.simrank.scores import PairArray, make_pairs
from oocsimrank.store.cache import Reader

Keys = npt.NDArray[np.int64]

_BATCH = 1 << 16
_RANK_SHARE = 0.08
"""The tolerance that settles a ranking, as a share of the k-th score."""
_MIN_RANKED_SCORE = 0.001
_MAX_TIGHTENING = 8.0
_MAX_RANKING_WORK = 4_000_000
"""Beyond this many additions, a row that is within the error is not refined for its ranking's sake."""


def ranked_row(
    query: Any, source: int, tolerance: float, least: float, reader: Reader, workspace: Workspace
) -> Keys:
    """The other vertices with a score of at least `least`. The keys lie in the workspace."""
    keys = _unsorted_row(query, source, tolerance, least, reader, workspace)
    keys.sort()
    return keys


def top_k(query: Any, source: int, tolerance: float, k: int, reader: Reader, workspace: Workspace) -> Keys:
    """Tighten the tolerance until it is small beside the k-th score, or beside the gap below that."""
    while True:
        workspace.sums["work"] = 0
        keys = _unsorted_row(query, source, tolerance, 0.0, reader, workspace)
        if len(keys) > k + 1:
            keys.partition(k)
        best = keys[: k + 1]
        best.sort()
        last, runner_up = np.append(unpack(best[k - 1 :])[1], (0.0, 0.0))[:2]
        needed = max(_RANK_SHARE * max(last, _MIN_RANKED_SCORE), float(last - runner_up) / 2)
        if tolerance <= needed or workspace.sums["work"] > _MAX_RANKING_WORK:
            return best[:k]
        tolerance = max(0.9 * needed, tolerance / _MAX_TIGHTENING)


def unpack(keys: Keys) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.float32]]:
    return keys & 0xFFFFFFFF, (-(keys >> 32)).astype(np.int32).view(np.float32)


def in_batches(source: int, keys: Keys) -> Iterator[PairArray]:
    for first in range(0, len(keys), _BATCH):
        yield make_pairs(source, *unpack(keys[first : first + _BATCH]))


def _unsorted_row(
    query: Any, source: int, tolerance: float, least: float, reader: Reader, workspace: Workspace
) -> Keys:
    start, stop = series.score_row(reader.record, query, workspace.sums, workspace.entries, source, tolerance)
    row = workspace.entries[start:stop]
    keys = row.view(np.int64)
    return keys[: series.rank_keys(row, keys, least)]
