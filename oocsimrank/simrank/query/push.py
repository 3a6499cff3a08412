"""The backward half of a query: Horner's rule for s(u, .) = sum over t of (P')^t D c^t P^t e_u, by pushes.

This is the paper's single-source method (section 2.2.2), made local. Going from the last step to the first,
y = D c^t P^t e_u + P' y. A push gives each vertex the mean of y over its in-neighbours, so leaving out the
values below a cut-off costs any score at most that cut-off for each step. The ends of ranked lists are left
out for as much again.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, ranked_lists
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, is_allowed
from oocsimrank.simrank.query.workspace import Space, entry, put
from oocsimrank.store import pages
from oocsimrank.store.layout import DEGREE_CAP
from oocsimrank.store.pages import Cursor, ReaderRecord


@helper
def push_back(reader: ReaderRecord, space: Space, query: Query, slack: float, max_work: float) -> bool:
    """Leave the scores of the walk `near` in the accumulator, for `mean_of`, each too low by `slack` at most.

    Give up, with the accumulator empty, as soon as the lists to be pushed amount to more than `max_work`.
    """
    walk = space.near
    cut_off = first_cut_off = query.tune[10] * limits.per_step(query.decay, slack)
    first, unspent, work, space.is_complete = walk.ends[walk.steps], slack, 0, 1
    for step in range(walk.steps, 0, -1):
        stop, mean_dropped = _heavy_values(reader, space, step, first, cut_off)
        # The next pushes average what was dropped, so where it is evenly spread it all reaches the scores.
        unspent -= mean_dropped
        long_lists = 0
        for i in range(first, stop):
            start, end = pages.list_span(reader.out_offsets, int64(entry(space, i).vertex))
            long_lists += ranked_lists.is_ranked(reader, end - start)
            work += limits.LIST_WORK + end - start
            if work > max_work:
                return False
        # A normalized score is bounded by norms, which count on the whole of the first step.
        least_term = 0.0 if step == 1 and query.normalized else query.tune[9] * cut_off / max(1, long_lists)
        ties = max_ties(reader, space, query) if step == 1 else WHOLE_ROW
        accumulator.expect_terms(space, stop - first, query.tolerance)
        for i in range(first, stop):
            _push(reader, space, query, i, least_term, ties)
        cut_off = first_cut_off * max(limits.MIN_CUT_OFF_SCALE, min(1.0, 2.0 * unspent / slack))
    return True


@helper
def _heavy_values(
    reader: ReaderRecord, space: Space, step: int, stop: int, cut_off: float
) -> tuple[int, float]:
    """Stack those of the walk's values and the pushed sums that reach the cut-off together.

    Return where they stop, and the mean of what was dropped, over the vertices that had a fair part of it.
    """
    dropped, seen, offered, first = 0.0, 0, 0, stop
    for i in range(space.near.ends[step - 1], space.near.ends[step]):
        vertex, own = int64(entry(space, i).vertex), np.float64(entry(space, i).value)
        total = accumulator.sum_at(space, vertex)
        offered += 1
        if own + total < cut_off:  # before anything is read
            counts = own >= cut_off / 4
            dropped, seen = dropped + own * counts, seen + (counts & (total == 0.0))
            continue
        accumulator.set_sum(space, vertex, 0.0)
        total = mean_of(reader, vertex, total, 0.0) + own * pages.read_float(reader.diagonal, vertex)
        put(space, stop, vertex, total)
        stop, dropped, seen = stop + (total >= cut_off), dropped + total * (total < cut_off), seen + 1
    touched, count = accumulator.start_drain(space)
    for place in range(count):
        vertex, total = accumulator.take(space, touched, place)
        seen += total > 0.0
        if total >= cut_off:
            total = mean_of(reader, vertex, total, cut_off)
            put(space, stop, vertex, total)
            stop, dropped = stop + (total >= cut_off), dropped + total * (total < cut_off)
    if stop - first < max(seen, offered):
        space.is_complete = 0
    return stop, dropped / max(1, seen)


@inline
def mean_of(reader: ReaderRecord, vertex: int, total: float, least: float) -> float:
    """A pushed sum as a mean over in-neighbours. Below `least` it may be too high, which spares a read."""
    if reader.out_shares.chunks or total == 0.0:
        return total
    degree = pages.read_byte(reader.in_degrees, vertex)
    if degree == DEGREE_CAP and total >= least * DEGREE_CAP:
        degree = pages.in_degree(reader, vertex)
    return total / degree


@inline
def max_ties(reader: ReaderRecord, space: Space, query: Query) -> int:
    """How many allowed vertices with one score are enough, though some may be linked to the sources."""
    ties = query.count
    for i in range(space.near.first, space.near.ends[0] if query.exclude_linked else 0):
        vertex = int64(entry(space, i).vertex)
        start, stop = pages.list_span(reader.out_offsets, vertex)
        ties += stop - start + pages.in_degree(reader, vertex)
    return ties


@inline
def _push(reader: ReaderRecord, space: Space, query: Query, index: int, least_term: float, ties: int) -> None:
    """Push an entry of the stack, at least to the followers that get `least_term` or more."""
    vertex, value = int64(entry(space, index).vertex), np.float64(entry(space, index).value)
    start, stop = pages.list_span(reader.out_offsets, vertex)
    if ranked_lists.is_ranked(reader, stop - start):
        first, others, end = ranked_lists.ranked_span(reader, vertex, space.ranked_lists)
        most_rank, is_whole = value / least_term, end - first == stop - start
        if is_whole or (
            most_rank < ranked_lists.MAX_RANK and ranked_lists.rank_at(reader, end - 1) > most_rank
        ):
            cut = ranked_lists.end_of_rank(reader, others, end, most_rank)
            if not is_whole or cut < end:
                space.is_complete = 0
            if ties < others - first:
                push_to_sole_followers(reader, space, query, vertex, value, ties)
                first = others
            add_to_list(space, reader.ranked_ids, reader.ranked_shares, first, cut, value)
            return
    add_to_list(space, reader.out_ids, reader.out_shares, start, stop, value)


@helper
def add_to_list(space: Space, ids: Cursor, shares: Cursor, first: int, stop: int, value: float) -> None:
    sums, touched, dithered, weighted = space.sums, space.touched, space.dithered != 0, shares.chunks > 0
    space.work += limits.LIST_WORK + stop - first
    while first < stop:
        address, run = pages.id_run(ids, first, stop)
        weights = pages.byte_address(shares, 4 * first) if weighted else 0
        count = space.touched_count
        for i in range(run):
            term = value * peek(weights, i, np.float32) if weighted else value
            count = accumulator.add(sums, touched, count, int64(peek(address, i, np.uint32)), term, dithered)
        accumulator.set_count(space, count)
        first += run


@helper
def push_to_sole_followers(
    reader: ReaderRecord, space: Space, query: Query, vertex: int, value: float, most: int
) -> None:
    """Give a value to the first allowed vertices that have this one as their only in-neighbour."""
    ids = reader.out_ids
    first, stop = pages.list_span(reader.out_offsets, vertex)
    if ranked_lists.is_ranked(reader, stop - first):
        ids = reader.ranked_ids
        first, stop, _ = ranked_lists.ranked_span(reader, vertex, space.ranked_lists)
    while first < stop and most > 0:
        target = pages.read_id(ids, first)
        if pages.read_byte(reader.in_degrees, target) == 1 and is_allowed(query, target):
            accumulator.add_one(space, target, value)
            most -= 1
        first += 1
        space.work += 1
