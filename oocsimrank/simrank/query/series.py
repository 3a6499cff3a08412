"""The series s(u, .) = sum over t of c^t (P')^t D P^t e_u, touching only the lists that matter.

Forwards, walkers spread P^t e_u along in-links. They drop nothing: light mass is sampled, so a hub that
gathers many crumbs gets their expected sum. The walk measures its noise and is repeated with more mass
until that is small enough. Backwards, Horner's rule pushes along out-links. A push averages, so leaving
out the values below a cut-off costs any score at most that cut-off for each step.
"""

from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.simrank.query.accumulator import add, add_to_list, drain
from oocsimrank.simrank.scores import rounded
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.layout import DEGREE_CAP
from oocsimrank.store.pages import ReaderRecord

MAX_STEPS = 256

QUERY = np.dtype([("decay", np.float64), ("seed", np.int64)])

_CUT_OFF_SHARE = 0.35
_TRUNCATION_SHARE = 0.4
_NOISE_SHARE = 0.35
_LIGHTEST_SHARE = 0.25  # below the cut-off: a lone sampled walker is noise, and not worth a push
_MAX_MASS = 2.0**40


@helper
def walk(
    reader: ReaderRecord,
    query: Any,
    sums: Any,
    entries: Any,
    bounds: Any,
    source: int,
    mass: float,
    least: float,
    keep: float,
) -> tuple[int, float]:
    """Stack c^t P^t e_source for t = 1, 2, ... from `bounds[0]`; level t ends at `bounds[t]`.

    It stops when less than `least` is left, and stacks only values of at least `keep`. Return the number
    of levels, and the variance of a score that comes from sampling with `mass` walkers.
    """
    decay, top = query.decay, bounds[0]
    entries[top].vertex, entries[top].value = source, 1.0
    stop, level, left = top + 1, 0, 1.0
    sampled = variance = 0.0
    while top < stop and left * decay > least * (1.0 - decay) and level < MAX_STEPS:
        first, key, left = top, mix(query.seed + level, source), 0.0
        sampled *= decay
        for i in range(first, stop):
            vertex, value = int64(entries[i].vertex), np.float64(entries[i].value)
            if level and value >= keep:
                entries[top].vertex, entries[top].value = vertex, value
                top += 1
            sampled += _hand_on(reader, sums, vertex, value * decay, mass, mix(key, vertex))
        bounds[level] = top
        level += 1
        stop = drain(sums, entries, top)
        heaviest = 0.0
        for i in range(top, stop):
            left += entries[i].value
            heaviest = max(heaviest, entries[i].value)
        variance += max(0.0, min(heaviest, sampled) - 1.0 / mass) / mass
    bounds[level] = stop
    return level, variance


@inline
def _hand_on(reader: ReaderRecord, sums: Any, vertex: int, value: float, mass: float, key: int) -> float:
    """Move one walker. Return how much of its value was sampled rather than split."""
    if neighbours.branch(value * mass, 1, key)[0] == 0:  # before the list is read
        return value
    start, stop = pages.list_span(reader.in_offsets, vertex)
    degree = stop - start
    if degree == 0:
        return 0.0
    count, share = neighbours.branch(value * mass, degree, key)
    if count == degree:
        add_to_list(sums, reader.in_ids, start, stop, np.float32(share / mass))
        return 0.0 if value * mass >= 1.0 else value
    for number in range(count):
        position = start + neighbours.spread_position(number, count, degree, key)
        add(sums, pages.read_id(reader.in_ids, position), np.float32(share / mass))
    return value


@inline
def _per_step(query: Any, tolerance: float) -> float:
    """The shares suit c = 0.6. At a higher decay more steps add to the error, so each gets less."""
    return tolerance * min(1.0, (1.0 - query.decay) / 0.4)


@helper
def walk_within(
    reader: ReaderRecord,
    query: Any,
    sums: Any,
    entries: Any,
    bounds: Any,
    source: int,
    tolerance: float,
    keep: float,
    peak: float,
) -> int:
    """`walk`, with as much mass as `tolerance` needs, beside a walk that has at most `peak` in a place."""
    mass, allowed = 1.0 / (_LIGHTEST_SHARE * _per_step(query, tolerance)), (_NOISE_SHARE * tolerance) ** 2
    while True:
        levels, variance = walk(
            reader, query, sums, entries, bounds, source, mass, _TRUNCATION_SHARE * tolerance, keep
        )
        variance *= peak * peak
        if variance <= allowed or mass >= _MAX_MASS:
            return levels
        mass *= min(16.0, 1.5 * variance / allowed)


@kernel
def score_row(
    reader: ReaderRecord, query: Any, sums: Any, entries: Any, source: int, tolerance: float
) -> tuple[int, int]:
    """Stack the scores from `source` to other vertices, by vertex. Return where they start and stop."""
    bounds = np.zeros(MAX_STEPS + 1, np.int64)
    cut_off = first_cut_off = _CUT_OFF_SHARE * _per_step(query, tolerance)
    allowance = tolerance
    levels = walk_within(reader, query, sums, entries, bounds, source, tolerance, cut_off / 4, 1.0)
    top = stop = bounds[levels]
    for level in range(levels, 0, -1):
        # Both the sums pushed back to this level and the walk's own values are in vertex order.
        pushed, walked, dropped, seen = top, bounds[level - 1], 0.0, 0
        while pushed < stop or walked < bounds[level]:
            vertex = int64(entries[pushed].vertex) if pushed < stop else 1 << 32
            if walked < bounds[level]:
                vertex = min(vertex, int64(entries[walked].vertex))
            own = total = 0.0
            if walked < bounds[level] and entries[walked].vertex == vertex:
                own, walked = np.float64(entries[walked].value), walked + 1
            if pushed < stop and entries[pushed].vertex == vertex:
                total, pushed = np.float64(entries[pushed].value), pushed + 1
            seen += 1
            if own + total < cut_off:  # before anything is read
                dropped += own
                continue
            if total:
                # A large degree costs another read, which is spared if the total is dropped whatever it is.
                degree = pages.read_byte(reader.in_degrees, vertex)
                if degree == DEGREE_CAP and (own or total >= cut_off * DEGREE_CAP):
                    degree = pages.in_degree(reader, vertex)
                total /= degree
            if own:
                total += own * pages.read_float(reader.diagonal, vertex)
            if total >= cut_off:
                start, end = pages.list_span(reader.out_offsets, vertex)
                add_to_list(sums, reader.out_ids, start, end, np.float32(total))
            else:
                dropped += total
        # The next pushes average what was dropped, so where it is evenly spread it all reaches the scores.
        allowance -= dropped / max(1, seen)
        cut_off = first_cut_off * max(0.05, min(1.0, 2.0 * allowance / tolerance))
        top = bounds[level - 1]
        stop = drain(sums, entries, top)

    end = top
    for i in range(top, stop):
        vertex = int64(entries[i].vertex)
        entries[end].value = min(query.decay, entries[i].value / pages.in_degree(reader, vertex))
        entries[end].vertex = vertex
        end += vertex != source
    return top, end


@kernel
def rank_keys(entries: Any, keys: Any, least: float) -> int:
    """Turn the scores of at least `least` into keys that sort by falling score, then by vertex.

    `keys` may be the memory of `entries`. Return how many there are.
    """
    count = 0
    for i in range(len(entries)):
        vertex, score = int64(entries[i].vertex), np.float64(entries[i].value)
        if score >= least:
            keys[count] = -int64(float_bits(np.float32(rounded(score)))) << 32 | vertex
            count += 1
    return count


@kernel
def score_pairs(
    reader: ReaderRecord,
    query: Any,
    sums: Any,
    entries: Any,
    firsts: Any,
    seconds: Any,
    tolerance: float,
    scores: Any,
) -> None:
    """Pairs with the same first vertex share its walk when they are adjacent."""
    near, far = np.zeros(MAX_STEPS + 1, np.int64), np.zeros(MAX_STEPS + 1, np.int64)
    keep, levels = _per_step(query, tolerance) / 64, 0
    for i in range(len(scores)):
        if i == 0 or firsts[i] != firsts[i - 1]:
            levels = walk_within(reader, query, sums, entries, near, firsts[i], tolerance, keep, 1.0)
        far[0] = near[levels]
        shared = min(levels, walk_within(reader, query, sums, entries, far, seconds[i], tolerance, keep, 1.0))
        scores[i] = overlap(reader, query, entries, near, far, shared)


@helper
def overlap(reader: ReaderRecord, query: Any, entries: Any, near: Any, far: Any, levels: int) -> float:
    """The score of two stacked walks."""
    score = 0.0
    for level in range(1, levels + 1):
        i, total = near[level - 1], 0.0
        for j in range(far[level - 1], far[level]):
            vertex = entries[j].vertex
            while i < near[level] and entries[i].vertex < vertex:
                i += 1
            if i < near[level] and entries[i].vertex == vertex:
                total += (
                    np.float64(entries[i].value)
                    * entries[j].value
                    * pages.read_float(reader.diagonal, int64(vertex))
                )
        score += total / query.decay**level
    return min(score, query.decay)
