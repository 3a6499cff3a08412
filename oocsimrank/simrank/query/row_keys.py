"""Turns the sums that the pushes leave into a row of keys, filtered and normalized, and finds its best."""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.simrank.error_budget.norms import ERROR_UNITS, FLOOR_DEVIATIONS
from oocsimrank.simrank.query import accumulator, push, ranking
from oocsimrank.simrank.query.ranking import key_at, make_key, put_key, score_of, vertex_of
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, is_allowed, least_twin, norm_of
from oocsimrank.simrank.query.workspace import Space, entry
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

_LEAST_SCORE = 1e-30
"""Anything less is as good as 0, and could not be divided by a degree in single precision."""
_NEAR_ONE = 0.5
"""A twin's normalized score is exactly 1. Only a score above this is worth looking up."""
_MANY_KEYS = 1 << 18
"""Small norms can give millions of vertices a hope. If their keys outgrew the stack, all would be redone."""


@helper
def collect(reader: ReaderRecord, space: Space, query: Query, least: float, wanted: float) -> None:
    """Turn the accumulator into keys, for the allowed vertices with a plain score of at least `least`.

    With the slacks added, their reported score must also reach `wanted`. A normalized top k may keep fewer.
    """
    for i in range(space.near.first, space.near.ends[0] if query.exclude_linked else 0):
        _clear_list(space, reader.in_offsets, reader.in_ids, int64(entry(space, i).vertex))
        _clear_list(space, reader.out_offsets, reader.out_ids, int64(entry(space, i).vertex))
    slack = space.slack + space.list_slack + space.baseline
    # The bar for the least norm rules out most vertices before their own is read.
    least = max(least, _LEAST_SCORE, wanted * space.source_norm * query.least_norm - slack)
    stop = space.row_first = space.near.ends[space.near.steps]
    max_stop = stop + (_MANY_KEYS + 2 * query.count if query.normalized else WHOLE_ROW)
    space.keyless_hope, allowance = 0.0, slack
    touched, count = accumulator.start_drain(space)
    for place in range(count):
        vertex, total = accumulator.take(space, touched, place)
        if total < least or not is_allowed(query, vertex):
            continue
        score = push.mean_of(reader, vertex, total, least)
        if score < least:
            continue
        norms = space.source_norm * norm_of(reader, query, vertex)
        if score + allowance >= wanted * norms:
            put_key(space, stop, make_key(vertex, reported(reader, space, query, vertex, score, norms)))
            stop += 1
        elif score + slack >= wanted * norms:
            space.keyless_hope = max(space.keyless_hope, (score + slack) / norms)
        if stop == max_stop:
            space.row_stop = stop
            stop, threshold, allowance = _drop_unlikely(reader, space, query, allowance)
            wanted, max_stop = max(wanted, threshold), max(max_stop, 2 * stop - space.row_first)
    space.row_stop = stop


@inline
def carry_over(space: Space) -> None:
    """Raise the accumulator's sums to the lower bounds of the last row, which is plain and has weights."""
    for i in range(space.row_first, space.row_stop):
        vertex, bound = vertex_of(key_at(space, i)), score_of(key_at(space, i))
        accumulator.add_one(space, vertex, max(0.0, bound - accumulator.sum_at(space, vertex)))


@helper
def _drop_unlikely(
    reader: ReaderRecord, space: Space, query: Query, allowance: float
) -> tuple[int, float, float]:
    """Drop the keys that cannot reach the k-th with the allowance added, and lower that until half are gone.

    Return where the others stop, the k-th score and the allowance.
    """
    (best_stop, threshold), stop = rank(space, query, query.count), space.row_stop
    threshold = certain_threshold(reader, space, query, best_stop, threshold)
    while True:
        top = best_stop
        for i in range(best_stop, stop):
            key = key_at(space, i)
            norms = space.source_norm * norm_of(reader, query, vertex_of(key))
            put_key(space, top, key)
            if score_of(key) + allowance / norms >= threshold:
                top += 1
            else:
                space.keyless_hope = max(space.keyless_hope, score_of(key) + space.slack / norms)
        has_only_ties = allowance <= query.tolerance * space.source_norm * query.least_norm
        if top - best_stop <= _MANY_KEYS // 2 or has_only_ties:
            return top, threshold, allowance
        stop, allowance = top, allowance / 2


@helper
def _clear_list(space: Space, offsets: Cursor, ids: Cursor, vertex: int) -> None:
    start, stop = pages.list_span(offsets, vertex)
    for position in range(start, stop):
        accumulator.set_sum(space, pages.read_id(ids, position), 0.0)


@inline
def reported(
    reader: ReaderRecord, space: Space, query: Query, vertex: int, score: float, norms: float
) -> float:
    if query.normalized:
        score /= norms
        if score > _NEAR_ONE and least_twin(reader, vertex) == space.source_twin:
            return 1.0
        return score if query.has_rough_norms else min(1.0, score)  # a refined norm may yet bring it below 1
    return min(query.decay, score)


@helper
def rank(space: Space, query: Query, count: int) -> tuple[int, float]:
    """Bring the best keys to the front of the row. Return where they stop, and the score that they beat."""
    first = space.row_first
    if count < WHOLE_ROW:
        stop = ranking.sort_best(space, first, space.row_stop, count)
        return stop, score_of(key_at(space, stop - 1)) if stop - first == count else 0.0
    for i in range(first, space.row_stop):
        key = key_at(space, i)
        if score_of(key) >= query.least:
            put_key(space, i, key_at(space, first))
            put_key(space, first, ranking.rounded_key(key))
            first += 1
    return first, query.least


@helper
def certain_threshold(
    reader: ReaderRecord, space: Space, query: Query, best_stop: int, threshold: float
) -> float:
    """What the best keys reach if rough norms are as far above their estimates as the floors are below."""
    for i in range(space.row_first, best_stop if query.has_rough_norms else 0):
        key = key_at(space, i)
        error = pages.read_byte(reader.norm_errors, vertex_of(key)) / ERROR_UNITS
        threshold = min(threshold, 1.0, score_of(key) * np.exp(-FLOOR_DEVIATIONS * error))
    return threshold


@inline
def keep_best(space: Space, query: Query, best_stop: int) -> None:
    """End the row after its best keys, unless refined norms may yet change which those are."""
    if not query.has_rough_norms or query.count == WHOLE_ROW:
        space.row_stop = best_stop
