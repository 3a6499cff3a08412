"""Ranks a row whose keys were divided by the floors of rough norms, by a threshold algorithm.

Such keys are upper bounds. Those that pass the k-th score are examined: each gets an estimate from the
index's norm, and then from finer ones, until it is settled or its bound is below that score. The keys stay as
they are until the search has ended, since it goes on to divide and multiply by the floors.
"""

import numpy as np
from numba import float64, int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.simrank.error_budget import norms as limits
from oocsimrank.simrank.error_budget.query import CLOSE_ENOUGH
from oocsimrank.simrank.query import ranking, refined_norms, row_keys
from oocsimrank.simrank.query.ranking import key_at, make_key, put_key, score_of, vertex_of
from oocsimrank.simrank.query.refined_norms import Norm
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, least_twin, norm_of
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_SETTLED = 0.0
_EXAMINED = np.dtype(
    [
        *((name, np.float32) for name in ("estimate", "bound", "damping", "error")),
        ("coarseness", np.float64),  # of its next refinement
    ]
)
"""What is known of one of the row's first keys. These records lie after the row."""
_KEYS_PER_RECORD = _EXAMINED.itemsize // 8


@helper
def rank(reader: ReaderRecord, space: Space, query: Query, count: int) -> tuple[int, float]:
    """`row_keys.rank` for so many results, by refined norms where they are rough."""
    space.examined, space.rough_hope = 0, 0.0
    if not query.has_rough_norms or query.count == WHOLE_ROW:
        return row_keys.rank(space, query, count)
    refined_norms.begin_round(space)
    last, threshold, rival = int64(0), float64(0.0), float64(0.0)
    while _examine_more(reader, space, query, count, threshold) or _refine_more(
        reader, space, query, last, threshold, rival
    ):
        last, rival = _ranked_estimates(space, count)
        threshold = score_of(last) if space.examined >= count else 0.0
    best = 0
    for number in range(space.examined):
        if _estimate_key(space, number) <= last:
            _swap(space, space.row_first + best, space.row_first + number)
            for part in range(_KEYS_PER_RECORD):
                _swap(space, _place(space, best) + part, _place(space, number) + part)
            best += 1
        else:
            space.rough_hope = max(space.rough_hope, _examined(space, number).bound)
    return space.row_first + best, threshold


@inline
def hope_at(space: Space, query: Query, index: int, slack: float) -> float:
    """The most that a key may score with this slack, as far as the `rank` that was just made knows."""
    if not query.has_rough_norms or index - space.row_first >= space.examined:
        return score_of(key_at(space, index)) + slack
    known = _examined(space, index - space.row_first)
    return max(known.bound, (known.bound + slack) / np.sqrt(1.0 + 2.0 * known.damping * slack))


@helper
def finish(reader: ReaderRecord, space: Space, query: Query) -> None:
    """Give the keys of a finished row their refined scores, and note what a limit on work has left."""
    if space.row_stop - space.row_first > query.count:
        space.row_stop, _ = rank(reader, space, query, query.count)
    refined_norms.begin_round(space)
    for i in range(space.row_first, space.row_stop):
        key = key_at(space, i)
        if score_of(key) != 1.0 or least_twin(reader, vertex_of(key)) != space.source_twin:
            score, norm = _refined_score(reader, space, query, space.row_stop, key, float64(1.0))
            put_key(space, i, make_key(vertex_of(key), score))
            shortfall = refined_norms.shortfall_of(query, score, space.source_error, norm.error)
            space.shortfall = max(space.shortfall, shortfall)
    space.row_stop, threshold = row_keys.rank(space, query, query.count)
    if space.rough_hope > threshold + query.max_norm_error:
        space.shortfall = max(space.shortfall, space.rough_hope - threshold)


@helper
def _examine_more(reader: ReaderRecord, space: Space, query: Query, count: int, threshold: float) -> bool:
    """Take up the best of the other keys that could pass the threshold. False if there are none."""
    first = stop = space.row_first + space.examined
    bar = _bar(query, threshold)
    for i in range(first, space.row_stop):
        vertex, bound = vertex_of(key_at(space, i)), min(1.0, score_of(key_at(space, i)))
        if bound > threshold and (bound > bar or _is_exact(reader, space, vertex)):
            _swap(space, stop, i)
            stop += 1
    for i in range(first, ranking.sort_best(space, first, stop, max(count, space.examined))):
        vertex, bound = vertex_of(key_at(space, i)), score_of(key_at(space, i))
        put_key(space, _place(space, space.examined + 1) - 1, 0)  # which raises if the record does not fit
        known, space.examined = _examined(space, space.examined), space.examined + 1
        known.bound = known.estimate = min(1.0, bound)
        known.damping, known.coarseness = 0.0, _SETTLED
        if not _is_exact(reader, space, vertex):
            rough = refined_norms.estimated_norm(reader, vertex)
            known.estimate = min(1.0, bound * norm_of(reader, query, vertex) / rough.value)
            known.bound = min(known.bound, _shifted(known.estimate, limits.ROUGH_DEVIATIONS, rough.error))
            known.error, known.coarseness = rough.error, limits.COARSE_FACTOR
    return stop > first


@helper
def _refine_more(
    reader: ReaderRecord, space: Space, query: Query, last: int, threshold: float, rival: float
) -> bool:
    """Refine the best, or once they are settled, others that could pass them. False if there are none."""
    bar, is_refined = _bar(query, threshold), False
    for of_best in (True, False):
        for number in range(0 if is_refined else space.examined):
            known, is_best = _examined(space, number), _estimate_key(space, number) <= last
            if known.coarseness != _SETTLED and (is_best if of_best else known.bound > bar):
                if is_best and _shifted(known.estimate, -limits.STAYING_DEVIATIONS, known.error) >= rival:
                    known.coarseness = 1.0
                _refine(reader, space, query, number)
                is_refined = True
    return is_refined


@inline
def _refine(reader: ReaderRecord, space: Space, query: Query, number: int) -> None:
    known, key = _examined(space, number), key_at(space, space.row_first + number)
    score, norm = _refined_score(reader, space, query, _place(space, space.examined), key, known.coarseness)
    known.estimate, known.damping, known.error = score, norm.damping, norm.error
    if known.coarseness == 1.0 or norm.error <= query.norm_tolerance:
        known.bound = min(1.0, score + refined_norms.shortfall_of(query, score, 0.0, norm.error))
        known.coarseness = _SETTLED
    else:
        known.bound = min(known.bound, _shifted(score, limits.COARSE_DEVIATIONS, norm.error))
        coarseness = min(known.coarseness, norm.error / query.norm_tolerance)
        known.coarseness = limits.MIDDLE_FACTOR if coarseness > limits.MIDDLE_FACTOR else 1.0


@inline
def _shifted(score: float, deviations: float, error: float) -> float:
    """A score so many deviations higher. The error is that of its squared norm, so half of it counts."""
    return score * np.exp(deviations / 2 * error)


@inline
def _refined_score(
    reader: ReaderRecord, space: Space, query: Query, free: int, key: int, coarseness: float
) -> tuple[float, Norm]:
    vertex, bound = vertex_of(key), score_of(key)
    norm = refined_norms.norm_for(reader, space, query, free, vertex, bound, coarseness)
    return min(1.0, bound * norm_of(reader, query, vertex) / norm.value), norm


@inline
def _ranked_estimates(space: Space, count: int) -> tuple[int, float]:
    """The key of the k-th estimate, and the score of one some way behind it, or 0 if there is none."""
    copy, rivals = _place(space, space.examined), int(limits.RIVAL_RANK * count) + 1
    for number in range(space.examined):
        put_key(space, copy + number, _estimate_key(space, number))
    stop = ranking.sort_best(space, copy, copy + space.examined, rivals)
    rival = score_of(key_at(space, stop - 1)) if stop == copy + rivals else 0.0
    return key_at(space, min(stop, copy + count) - 1), rival


@inline
def _estimate_key(space: Space, number: int) -> int:
    vertex = vertex_of(key_at(space, space.row_first + number))
    return ranking.rounded_key(make_key(vertex, _examined(space, number).estimate))


@inline
def _place(space: Space, number: int) -> int:
    return space.row_stop + _KEYS_PER_RECORD * number


@inline
def _examined(space: Space, number: int) -> Record:
    return record_at(space.stack + 8 * space.row_stop, number, _EXAMINED)


@inline
def _bar(query: Query, threshold: float) -> float:
    return threshold + min(CLOSE_ENOUGH * query.tolerance, limits.RANK_ALLOWANCE * threshold)


@inline
def _is_exact(reader: ReaderRecord, space: Space, vertex: int) -> bool:
    return pages.read_byte(reader.norm_errors, vertex) == 0 or least_twin(reader, vertex) == space.source_twin


@inline
def _swap(space: Space, one: int, other: int) -> None:
    key = key_at(space, one)
    put_key(space, one, key_at(space, other))
    put_key(space, other, key)
