"""One source's best scores, or all of them: a threshold algorithm over pushes and candidates' walks.

Pushes give lower bounds that are short by a known slack. If that is small enough, they are the answer.
Otherwise the k-th best of them is a threshold: a vertex belongs to the top k only if its bound and the slack
together reach it. Once the slack is well below the threshold these candidates are few, and are scored by
their own walks. So the pushes are only as fine as the k-th score is small, and hardly enter a hub's list.

A normalized score divides by both vertices' norms, and so does its slack. By Cauchy-Schwarz that slack is
also at most the norm of what was not pushed of the source's walk, over the source's norm.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, candidates, push, ranking, source_walk
from oocsimrank.simrank.query.ranking import key_at, make_key, put_key, score_of, vertex_of
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, is_allowed, norm_of
from oocsimrank.simrank.query.workspace import Space, entry
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

_NO_LIMIT = np.inf
_NO_SCORE = 1e-15
"""Marks a candidate that has no lower bound."""
_REFINEMENT = 4.0
"""Each round of pushes is this much finer than the last, so that the last one is most of the work."""
_CLOSE_ENOUGH = 1.4
"""A slack or a tolerance within this factor of its aim is not worth another round."""
_THRESHOLD_RESULTS = 128
"""A row above a least score may have as many candidates as a top k of this size."""


@inline
def search(reader: ReaderRecord, space: Space, query: Query, norm: float) -> None:
    """Put the row of the walk `near` on the stack, from `row_first` to `row_stop`. Its step 0 must be set.

    `norm` is the source's. A top k is rounded and in order. The source is a vertex like any other.
    """
    tolerance, is_top_k = query.tolerance, query.count < WHOLE_ROW
    if is_top_k and _has_enough_siblings(reader, space, query, norm):
        return
    walked = tolerance
    space.shortfall = source_walk.walk_for(reader, space, query, space.near, norm, walked)
    fine = slack = tolerance * norm * query.least_norm
    max_work = query.tune[7] if is_top_k or query.least > 0.0 or query.listed else _NO_LIMIT
    last_slack, is_last = 0.0, False
    while True:
        began = space.work
        is_pushed = push.push_back(reader, space, query, slack, max_work)
        space.stats[1] += space.work - began
        space.stats[5] += 1
        if not is_pushed:
            if query.listed and _score_listed(reader, space, query, norm):
                return
            is_last = last_slack > 0.0
            slack = last_slack if is_last else max(fine, _aim(query, space.near.heaviest[1] / norm) * norm)
            max_work = _NO_LIMIT
            continue
        missing = 0.0 if space.is_complete else slack
        least = max(query.least * norm * query.least_norm - missing, query.tune[12] * missing)
        _collect(reader, space, query, norm, 0.0 if is_top_k else least)
        best_stop, threshold = _rank(space, query)
        ranked_score = max(threshold, limits.MIN_RANKED_SCORE)
        if (
            is_top_k
            and walked > _CLOSE_ENOUGH * query.tune[3] * ranked_score
            and missing <= _CLOSE_ENOUGH * _aim(query, threshold) * norm
        ):
            walked = query.tune[3] * ranked_score
            space.shortfall = source_walk.walk_for(reader, space, query, space.near, norm, walked)
            max_work = _NO_LIMIT
            continue
        unseen = missing / (norm * query.least_norm)
        if unseen <= tolerance * 1.001 and (not is_top_k or unseen <= limits.RANK_SHARE * ranked_score):
            break
        if is_last or missing <= _CLOSE_ENOUGH * _aim(query, threshold) * norm:
            began = space.work
            is_scored = _score_contenders(reader, space, query, norm, slack, best_stop, threshold, is_last)
            space.stats[2] += space.work - began
            if is_scored:
                return
            if is_last:
                if unseen > tolerance * 1.001:
                    space.shortfall = max(space.shortfall, unseen)
                break
        last_slack = slack
        slack = max(min(slack / 2, _aim(query, threshold) * norm), slack / _REFINEMENT / 2)
        if missing <= _CLOSE_ENOUGH * _aim(query, threshold) * norm:
            slack = last_slack / _REFINEMENT
        if last_slack > fine:
            slack = max(slack, fine)
        max_work = (
            limits.MAX_PUSH_WORK if last_slack <= fine or (is_top_k and query.normalized) else _NO_LIMIT
        )
    space.row_stop = best_stop


@inline
def _aim(query: Query, threshold: float) -> float:
    """The slack at which a threshold leaves few candidates."""
    return min(
        query.tolerance + query.tune[4] * threshold, max(threshold, limits.MIN_RANKED_SCORE) * query.tune[11]
    )


@inline
def _has_enough_siblings(reader: ReaderRecord, space: Space, query: Query, norm: float) -> bool:
    """Sole followers of one vertex score c, which nothing exceeds, so k of them are a top k."""
    walk = space.near
    source = int64(entry(space, walk.first).vertex)
    if walk.ends[0] - walk.first > 1 or pages.read_byte(reader.in_degrees, source) != 1:
        return False
    parent = pages.read_id(reader.in_ids, pages.read_word(reader.in_offsets, source))
    push.push_to_sole_followers(
        reader, space, query, parent, query.decay, push.max_ties(reader, space, query)
    )
    walk.steps = 0
    _collect(reader, space, query, norm, np.float64(0.0))
    space.row_stop = ranking.sort_best(space, space.row_first, space.row_stop, query.count)
    return space.row_stop - space.row_first == query.count


@helper
def _collect(reader: ReaderRecord, space: Space, query: Query, norm: float, least: float) -> None:
    """Turn the accumulator into keys, for the allowed vertices with a plain score of at least `least`."""
    for i in range(space.near.first, space.near.ends[0] if query.exclude_linked else 0):
        _clear_list(space, reader.in_offsets, reader.in_ids, int64(entry(space, i).vertex))
        _clear_list(space, reader.out_offsets, reader.out_ids, int64(entry(space, i).vertex))
    least = max(least, _NO_SCORE / 2**40)
    stop = space.row_first = space.near.ends[space.near.steps]
    touched, count = accumulator.start_drain(space)
    for place in range(count):
        vertex, total = accumulator.take(space, touched, place)
        if total >= least and is_allowed(query, vertex):
            score = push.mean_of(reader, vertex, total, least)
            if score >= least:
                put_key(space, stop, make_key(vertex, _reported(reader, query, norm, vertex, score)))
                stop += 1
    space.row_stop = stop


@helper
def _clear_list(space: Space, offsets: Cursor, ids: Cursor, vertex: int) -> None:
    start, stop = pages.list_span(offsets, vertex)
    for position in range(start, stop):
        accumulator.set_sum(space, pages.read_id(ids, position), 0.0)


@inline
def _reported(reader: ReaderRecord, query: Query, norm: float, vertex: int, score: float) -> float:
    if query.normalized:
        return min(1.0, score / (norm * norm_of(reader, query, vertex)))
    return min(query.decay, score)


@helper
def _rank(space: Space, query: Query) -> tuple[int, float]:
    """Bring the wanted keys to the front of the row. Return where they stop, and the score that they beat."""
    first = space.row_first
    if query.count < WHOLE_ROW:
        stop = ranking.sort_best(space, first, space.row_stop, query.count)
        return stop, score_of(key_at(space, stop - 1)) if stop - first == query.count else 0.0
    for i in range(first, space.row_stop):
        key = key_at(space, i)
        if score_of(key) >= query.least:
            put_key(space, i, key_at(space, first))
            put_key(space, first, ranking.rounded_key(key))
            first += 1
    return first, query.least


@inline
def _score_contenders(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    norm: float,
    slack: float,
    best_stop: int,
    threshold: float,
    is_last: bool,
) -> bool:
    """Score the best keys and those that could overtake them, unless they are too many and there is hope."""
    bound = _rest_norm(space, query, slack) / norm if query.normalized else slack
    unseen = min(bound, slack / (norm * query.least_norm))
    results = query.count if query.count < WHOLE_ROW else _THRESHOLD_RESULTS
    most = (
        limits.MAX_CANDIDATES_PER_RESULT * results
        + limits.MAX_SPARE_CANDIDATES
        - (best_stop - space.row_first)
    )
    stop, needed = best_stop, 0
    for i in range(best_stop, space.row_stop):
        vertex = vertex_of(key_at(space, i))
        hope = score_of(key_at(space, i)) + min(bound, slack / (norm * norm_of(reader, query, vertex)))
        put_key(space, stop, make_key(vertex, hope))
        stop += hope >= threshold
        needed += hope > threshold + query.tolerance
    if not is_last and (needed > most or unseen > max(threshold, query.tolerance)):
        return False
    count = max(0, min(most, max(needed, int(query.tune[5] * results) - results)))
    next_best = ranking.sort_best(space, best_stop, stop, count + 1)
    if next_best > best_stop + count:
        unseen = max(unseen, score_of(key_at(space, best_stop + count)))
    space.row_stop = min(stop, best_stop + count)
    if not _rescore(reader, space, query, norm, threshold, is_last):
        return False
    space.row_stop, threshold = _rank(space, query)
    if unseen > threshold + query.tolerance * 1.001 and is_last:
        space.shortfall = max(space.shortfall, unseen - threshold)
    return True


@inline
def _rest_norm(space: Space, query: Query, slack: float) -> float:
    """At least the norm of the source's walk without the values of its first step that were pushed."""
    walk, squares, weight = space.near, 0.0, 1.0
    cut_off = query.tune[10] * slack / (1.0 - query.decay)  # D is at least 1 - c
    for step in range(1, walk.steps + 1):
        weight /= query.decay
        for i in range(walk.ends[step - 1], walk.ends[step]):
            value = np.float64(entry(space, i).value)
            squares += weight * value * value * ((step > 1) | (value < cut_off))
    return np.sqrt(squares)


@inline
def _score_listed(reader: ReaderRecord, space: Space, query: Query, norm: float) -> bool:
    """Make every allowed vertex a candidate. The best are scored again, once the threshold is known."""
    for i in range(query.listed_count):
        vertex = peek(query.listed, i, np.int64)
        if pages.read_byte(reader.in_degrees, vertex):
            accumulator.add_one(space, vertex, _NO_SCORE)
    _collect(reader, space, query, norm, np.float64(0.0))
    if not _rescore(reader, space, query, norm, np.float64(1.0), np.bool_(False)):
        return False
    best_stop, threshold = _rank(space, query)
    if query.count < WHOLE_ROW:
        count = limits.CANDIDATES_PER_RESULT * query.count
        space.row_stop = ranking.sort_best(space, space.row_first, space.row_stop, count)
        _rescore(reader, space, query, norm, threshold, np.bool_(False))
        best_stop, threshold = _rank(space, query)
    space.row_stop = best_stop
    return True


@helper
def _rescore(
    reader: ReaderRecord, space: Space, query: Query, norm: float, threshold: float, is_last: bool
) -> bool:
    """Replace the scores of the row by those of walks, if these meet the error or nothing else can."""
    first, count = space.row_first, space.row_stop - space.row_first
    space.far.first = space.row_stop
    space.stats[3] += count
    for i in range(count):
        vertex, score = vertex_of(key_at(space, first + i)), score_of(key_at(space, first + i))
        deviation = limits.NOISE_SHARE * query.tolerance
        if query.count < WHOLE_ROW:
            # A vertex far above the threshold needs no more than the error.
            ranked = query.tune[6] * max(threshold, limits.MIN_RANKED_SCORE)
            deviation = min(deviation, max(ranked, (score - threshold) / 8 if i < query.count else 0.0))
        candidates.put_visit(
            space, i + 1, vertex, 1.0 / (deviation * norm * norm_of(reader, query, vertex)), 0.0
        )
    if not candidates.score_candidates(reader, space, query, count):
        return False
    reached = 0.0
    for number in range(1, count + 1):
        scored = candidates.visit(space, number)
        scale = norm * norm_of(reader, query, int64(scored.vertex))
        reached = max(reached, np.sqrt(candidates.variance_of(scored)) / (limits.NOISE_SHARE * scale))
    if reached > query.tolerance * 1.001:
        if not is_last:
            return False
        space.shortfall = max(space.shortfall, reached)
    space.row_stop = first
    for number in range(1, count + 1):
        vertex, score = int64(candidates.visit(space, number).vertex), candidates.visit(space, number).value
        put_key(
            space, space.row_stop, make_key(vertex, _reported(reader, query, norm, vertex, np.float64(score)))
        )
        space.row_stop += score > 0.0
    return True
