"""Finds the vertices that could still be among a row's best, and has one of each class of twins scored.

A vertex's hope is its lower bound plus the slack. A normalized score divides by both vertices' norms, and so
does its slack. By Cauchy-Schwarz that is at most the norm of what the pushes left out, over the source's.
"""

import numpy as np
from numba import boolean, float64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.error_budget.index import MAX_UNDERSHOOT
from oocsimrank.simrank.query import accumulator, ranking, refined_ranking, row_keys
from oocsimrank.simrank.query.candidates import Demand
from oocsimrank.simrank.query.class_scores import rank_deviation, score_classes, stack_classes
from oocsimrank.simrank.query.ranking import key_at, put_key, score_of, vertex_of
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, least_twin, norm_of
from oocsimrank.simrank.query.workspace import Space, entry
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_THRESHOLD_RESULTS = 128
"""A row above a least score may have as many contenders as a top k of this size."""
_NO_SCORE = 1e-15
"""Marks a vertex in the accumulator without changing its score."""
_HIGHEST_SCORE = 1.0
"""A slack over a small norm can be far more. That is no reason to search on once the k-th score is near 1."""
_AMONG_THE_BEST = 2.0
"""Added to the hope of the best so far, which are always scored."""


@helper
def score_contenders(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    best_stop: int,
    threshold: float,
    is_last: bool,
    work: int,
) -> bool:
    """Score the best keys and those that could overtake them, and rank them again.

    False, with the best keys as they were, if finer pushes should do it. If `is_last`, they cannot. The last
    pushes took `work`.
    """
    slack = (max(space.slack, space.list_slack) + space.baseline) / space.source_norm
    most_slack = (
        min(space.dropped_norm, _rest_norm(space, query)) / space.source_norm if query.normalized else slack
    )
    unseen = max(min(most_slack, slack / query.least_norm), min(space.keyless_hope, threshold + most_slack))
    unseen = min(_HIGHEST_SCORE, unseen)
    allowance = limits.CLOSE_ENOUGH * query.tolerance  # bounds are seldom reached, let alone passed
    if query.has_rough_norms and (is_last or unseen <= threshold + allowance):  # refining can only lower it
        best_stop, threshold = refined_ranking.rank(reader, space, query, query.count)
    bar = threshold + allowance
    if query.normalized and query.count == WHOLE_ROW:  # unlike a k-th score, no key need have reached it
        bar = min(bar, _HIGHEST_SCORE - allowance)
    if not is_last and unseen > bar:
        return False
    stop, best = space.row_first, score_of(key_at(space, space.row_first)) if threshold > 0.0 else 0.0
    for i in range(space.row_first, space.row_stop):
        key = key_at(space, i)
        own_slack = min(most_slack, slack / norm_of(reader, query, vertex_of(key)))
        hope = refined_ranking.hope_at(space, query, i, own_slack)
        if hope >= threshold or i < best_stop:
            put_key(space, stop, key)
            twin, stop = least_twin(reader, vertex_of(key)), stop + 1
            if accumulator.sum_at(space, twin) == 0.0:
                accumulator.add_one(space, twin, hope + _AMONG_THE_BEST * (i < best_stop))
    space.row_stop = stop
    classes, needed = stack_classes(space, bar if bar < _HIGHEST_SCORE else np.inf)
    results = query.count if query.count < WHOLE_ROW else _THRESHOLD_RESULTS
    most = limits.MAX_CANDIDATES_PER_RESULT * results + limits.MAX_SPARE_CANDIDATES
    if not query.normalized:  # those walks are heavy, and more of them would only reach their limit
        most = max(most, min(limits.MAX_CANDIDATES, work // limits.PUSH_WORK_PER_CANDIDATE))
    if needed > most and not is_last:
        return False
    is_blind = slack > max(threshold, best / 2) and query.count < WHOLE_ROW and not query.normalized
    per_result = limits.BLIND_CANDIDATES_PER_RESULT if is_blind else limits.CANDIDATES_PER_RESULT
    count = min(classes, most, max(needed, per_result * results))
    if ranking.sort_best(space, stop, stop + classes, count + 1) > stop + count:
        unseen = max(unseen, min(_HIGHEST_SCORE, score_of(key_at(space, stop + count))))
    demand = Demand(rank_deviation(query, threshold), threshold, is_last, boolean(True))
    if not score_classes(reader, space, query, count, demand):
        return False
    space.row_stop, threshold = refined_ranking.rank(reader, space, query, query.count)
    if is_last and slack > query.tolerance * query.least_norm and unseen > threshold + query.tolerance:
        space.shortfall = max(space.shortfall, unseen - threshold)
    return True


@inline
def score_listed(reader: ReaderRecord, space: Space, query: Query) -> bool:
    """Score every allowed vertex. The best are scored again once the threshold is known."""
    for i in range(query.listed_count):
        vertex = peek(query.listed, i, np.int64)
        if pages.read_byte(reader.in_degrees, vertex):
            accumulator.add_one(space, vertex, _NO_SCORE)
    row_keys.collect(reader, space, query, float64(0.0), float64(0.0))
    threshold = float64(1.0)
    for is_second in range(2 if query.count < WHOLE_ROW else 1):
        if is_second:
            count = limits.CANDIDATES_PER_RESULT * query.count
            space.row_stop, _ = refined_ranking.rank(reader, space, query, count)
        for i in range(space.row_first, space.row_stop):
            accumulator.add_one(space, least_twin(reader, vertex_of(key_at(space, i))), _NO_SCORE)
        classes, _ = stack_classes(space, threshold)
        demand = Demand(rank_deviation(query, threshold), float64(0.0), boolean(False), boolean(False))
        if not score_classes(reader, space, query, classes, demand) and not is_second:
            return False
        best_stop, threshold = refined_ranking.rank(reader, space, query, query.count)
    space.row_stop = best_stop
    return True


@inline
def _rest_norm(space: Space, query: Query) -> float:
    """At least the norm of the source's walk without the values of its first step that were pushed."""
    walk, squares, weight = space.near, 0.0, 1.0
    cut_off = space.slack / ((1.0 - MAX_UNDERSHOOT) * (1.0 - query.decay))  # over the least stored D
    for step in range(1, walk.steps + 1):
        weight /= query.decay
        for i in range(walk.ends[step - 1], walk.ends[step]):
            value = np.float64(entry(space, i).value)
            squares += weight * value * value * ((step > 1) | (value < cut_off))
    return np.sqrt(squares)
