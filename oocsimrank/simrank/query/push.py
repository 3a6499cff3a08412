"""The backward half of a query: Horner's rule for s(u, .) = sum over t of (P')^t D c^t P^t e_u, by pushes.

This is the paper's single-source method (section 2.2.2), made local. Going from the last step to the first,
y = D c^t P^t e_u + P' y. A push gives each vertex the mean of y over its in-neighbours, so leaving out the
values below a cut-off costs any score at most that cut-off for each step. The ends of ranked lists are left
out for as much again.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, baseline, ranked_lists, residuals
from oocsimrank.simrank.query.baseline import Cap
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, is_allowed
from oocsimrank.simrank.query.workspace import Space, Walk, entry, put
from oocsimrank.store import pages
from oocsimrank.store.layout import DEGREE_CAP
from oocsimrank.store.pages import Cursor, ReaderRecord

_HUB_SAMPLES = 32
"""How many in-neighbours are pushed for a top k when none of them reaches the cut-off."""
_MIN_RANK = 3
"""The heaviest list is pushed at least this far, which seldom takes a second chunk."""


class Effort(NamedTuple):
    """How fine the pushes are to be, and when they are given up."""

    slack: float
    list_slack: float
    """What the ends of ranked lists may cost a score in the first step."""
    is_coarse: bool
    """Whether the pushes only look for candidates. Late steps, or their lists, may then use all the slack."""
    is_even: bool
    """Whether all steps have one cut-off and keep their residuals. The slack is then only an estimate."""
    max_work: float
    max_list: float
    cap: Cap


class _Ties(NamedTuple):
    """How a push treats a vertex with so many sole followers that they could fill the top k."""

    most: int
    """How many allowed ones are enough."""
    discount: float
    """The later steps' baselines. What such a vertex lacks of them, the k-th score lacks too."""
    least_value: float
    """The value at which its sole followers reach the k-th bound. A lighter one gets less discount."""


@helper
def push_back(reader: ReaderRecord, space: Space, query: Query, effort: Effort) -> bool:
    """Leave the scores of the walk `near` in the accumulator, for `mean_of`, and what they lack in `space`.

    False if they were given up. The accumulator is then empty, and the last row and its slacks remain.
    """
    walk, work_limit, weight = space.near, space.work + effort.max_work, 1.0 - query.decay
    cut_off = first_cut_off = limits.CUT_OFF_SHARE * limits.per_step(query.decay, effort.slack)
    unspent, lost, squares, most = effort.slack, 0.0, 0.0, 0.0
    skipped, is_skipping, baselines, top_baseline = 0.0, effort.is_coarse, 0.0, 0.0
    work_ahead = limits.NORMALIZED_WORK_AHEAD if query.normalized else limits.WORK_AHEAD
    # More values than this would be given up, and might not fit above the last row.
    max_stop = _stack_top(space) + int(min(effort.max_work / limits.LIST_WORK, space.vertices)) + 1
    earlier_list_slack, space.list_slack = space.list_slack, 0.0
    residuals.begin(space, effort.is_even)
    for _ in range(walk.steps):
        weight *= query.decay  # c^t D at least, at the last step
    for step in range(walk.steps, 0, -1):
        was_skipping, with_this_step = is_skipping, _add_loss(walk, skipped, walk.heaviest[step])
        is_skipping &= step > 1 and with_this_step <= limits.CLOSE_ENOUGH * effort.slack
        skipped = with_this_step if is_skipping else skipped
        if was_skipping and not is_skipping:  # few steps may be left to share the slack
            cut_off = first_cut_off = max(cut_off, effort.slack * min(1.0, limits.CLOSE_ENOUGH / step))
        if step == 1:  # a coarser cut-off would lose the best candidates
            cut_off = min(cut_off, limits.CUT_OFF_SHARE * max(effort.slack, walk.heaviest[1]))
        # A hub's scores are all below the error, but its top k should still name some vertices.
        samples = _HUB_SAMPLES if step == 1 and query.count < WHOLE_ROW and walk.heaviest[1] < cut_off else 0
        residuals.begin_step(space, query, step, weight)
        stop, dropped = _heavy_values(
            reader, space, step, np.inf if is_skipping else cut_off, samples, max_stop
        )
        stop, dropped, level = _apply_cap(space, effort, stop, dropped)
        ties = _Ties(WHOLE_ROW, 0.0, 0.0)
        if step == 1:
            discount = baselines * effort.cap.is_excess
            ties = _Ties(max_ties(reader, space, query), discount, effort.cap.threshold - level)
        baselines, top_baseline = baselines + level, max(top_baseline, level)
        list_slack = effort.list_slack if step == 1 else effort.slack if effort.is_coarse else cut_off
        # Work that is given up is wasted, so that is best done early.
        max_work = (work_limit - space.work) / (1 + work_ahead * (step - 1))
        step_effort = Effort(
            effort.slack, list_slack, effort.is_coarse, effort.is_even, max_work, effort.max_list, effort.cap
        )
        if not _push_values(reader, space, query, stop, step_effort, ties):
            accumulator.clear(space)
            residuals.begin(space, False)
            space.list_slack = earlier_list_slack
            return False
        squares, weight = squares + dropped.squares / weight, weight / query.decay
        if effort.is_even:
            most = max(most, dropped.most)
            lost = min(lost + dropped.most, limits.EVEN_LOSS * most / limits.per_step(query.decay, 1.0))
            continue
        lost = _add_loss(walk, lost, max(dropped.most, space.list_slack if step > 1 else 0.0))
        # The next pushes average what was dropped, so where it is evenly spread it all reaches the scores.
        unspent -= dropped.mean
        cut_off = first_cut_off * max(limits.MIN_CUT_OFF_SCALE, min(1.0, 2.0 * unspent / effort.slack))
    space.slack, space.dropped_norm = min(max(effort.slack, skipped), lost), np.sqrt(squares)
    space.baseline, space.top_baseline = baselines, top_baseline
    return True


@inline
def _push_values(
    reader: ReaderRecord, space: Space, query: Query, stop: int, effort: Effort, ties: _Ties
) -> bool:
    """Push the values stacked above the walk and the row, and set the lists' slack. False if given up."""
    first, work_limit = _stack_top(space), space.work + effort.max_work
    long_links, lost, heaviest_long, least_work = 0, 0.0, 0.0, 0
    for i in range(first, stop):
        vertex, value = int64(entry(space, i).vertex), float64(entry(space, i).value)
        start, end = pages.list_span(reader.out_offsets, vertex)
        is_ranked = ranked_lists.is_ranked(reader, end - start)
        least_work += limits.LIST_WORK + (end - start) * (query.normalized != 0 or not is_ranked)
        if end - start > effort.max_list or least_work > effort.max_work:
            return False
        pages.prefetch_byte(reader.out_ids, 4 * start)
        if is_ranked:
            long_links, heaviest_long = long_links + end - start, max(heaviest_long, value)
    # A vertex loses at most one term from each long list, and at most the heaviest of their values.
    # The lists share the slack by their lengths, since cutting the longest short saves the most.
    least_term, link_slack = heaviest_long / _MIN_RANK, np.inf
    if query.normalized:  # norms bound the values that are dropped, but not the ends of lists
        least_term = 0.0
    elif heaviest_long > effort.list_slack:
        link_slack = effort.list_slack / long_links
    accumulator.expect_terms(space, stop - first, query.tolerance)
    for i in range(first, stop):
        lost += _push(reader, space, query, i, least_term, link_slack, ties)
        if space.work > work_limit:
            return False
    space.list_slack = min(heaviest_long, lost)
    return True


@inline
def _stack_top(space: Space) -> int:
    return max(space.near.ends[space.near.steps], space.row_stop)


@inline
def _add_loss(walk: Walk, lost: float, most: float) -> float:
    """A lone walker is dropped at every step, but is noise, which is allowed for apart. It counts once."""
    return max(most, lost + max(0.0, most - walk.walker_mass))


class _Dropped(NamedTuple):
    mean: float
    """Over the vertices that have a fair part of the cut-off."""
    most: float
    squares: float


@helper
def _heavy_values(
    reader: ReaderRecord, space: Space, step: int, cut_off: float, samples: int, max_stop: int
) -> tuple[int, _Dropped]:
    """Stack those of the walk's values and the pushed sums that reach the cut-off, and a few samples more."""
    stop, least = _stack_top(space), 0.0 if residuals.are_kept(space) else cut_off  # a residual must be exact
    dropped, most, squares, seen = 0.0, 0.0, 0.0, int64(0)
    for i in range(space.near.ends[step - 1], space.near.ends[step]):
        vertex, own = int64(entry(space, i).vertex), float64(entry(space, i).value)
        total = accumulator.sum_at(space, vertex)
        is_sample = samples > 0 and 2.0 * own >= space.near.heaviest[step]
        if own + total < least and not is_sample:  # before anything is read
            counts = own >= cut_off / 4
            dropped, seen = dropped + own * counts, seen + (counts & (total == 0.0))
            most, squares = max(most, own + total), squares + own * (own + 2.0 * total)
            continue
        accumulator.set_sum(space, vertex, 0.0)
        total = mean_of(reader, vertex, total, 0.0) + own * pages.read_float(reader.diagonal, vertex)
        put(space, stop, vertex, total)
        is_pushed = is_sample | (total >= cut_off)
        stop, seen, samples, light = stop + is_pushed, seen + 1, samples - is_sample, total * (not is_pushed)
        dropped, most, squares = dropped + light, max(most, light), squares + light * light
        residuals.keep(space, step, vertex, light)
    touched, count = accumulator.start_drain(space)
    for place in range(count):
        vertex, total = accumulator.take(space, touched, place)
        is_near = total >= cut_off
        total = mean_of(reader, vertex, total, least)
        put(space, stop, vertex, total)
        light = total * (total < cut_off)
        stop, seen = stop + ((total >= cut_off) & (stop < max_stop)), seen + (total > 0.0)
        dropped, most, squares = dropped + light * is_near, max(most, light), squares + light * light
        residuals.keep(space, step, vertex, light)
    return stop, _Dropped(dropped / max(1, seen), most, squares)


@inline
def _apply_cap(space: Space, effort: Effort, stop: int, dropped: _Dropped) -> tuple[int, _Dropped, float]:
    """Return where the stacked values now stop, what is dropped within the slack, and the baseline or 0."""
    first, cap = _stack_top(space), effort.cap
    if not baseline.is_over_cap(space, first, stop, cap):
        return stop, dropped, 0.0
    stop, left_out = baseline.keep_heaviest(space, first, stop, cap.values)
    if left_out <= min(effort.slack, cap.threshold):  # hardly above the cut-off
        return stop, _Dropped(dropped.mean, left_out, 0.0), 0.0
    if cap.is_excess:
        stop = baseline.keep_excess(space, first, stop, left_out)
    return stop, _Dropped(0.0, 0.0, 0.0), left_out


@inline
def mean_of(reader: ReaderRecord, vertex: int, total: float, least: float) -> float:
    """A pushed sum as a mean over in-neighbours. Below `least` it may be too high, which spares a read."""
    if reader.out_shares.chunks:
        return total
    degree = pages.read_byte(reader.in_degrees, vertex)
    if degree == DEGREE_CAP and total >= least * DEGREE_CAP:
        degree = pages.in_degree(reader, vertex)
    return total / max(1, degree)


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
def _push(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    index: int,
    least_term: float,
    link_slack: float,
    ties: _Ties,
) -> float:
    """Push an entry of the stack, and return the most that a follower was denied.

    A ranked list stops at terms below `least_term`, or below `link_slack` times its length if that is less.
    """
    vertex, value = int64(entry(space, index).vertex), float64(entry(space, index).value)
    start, stop = pages.list_span(reader.out_offsets, vertex)
    if ranked_lists.is_ranked(reader, stop - start):
        first, others, end = ranked_lists.ranked_span(reader, vertex, space.ranked_lists)
        least_term = min(least_term, link_slack * (stop - start))
        most_rank, is_whole = value / least_term, end - first == stop - start
        if is_whole or (
            most_rank < ranked_lists.MAX_RANK and ranked_lists.rank_at(reader, end - 1) > most_rank
        ):
            cut = ranked_lists.end_of_rank(reader, others, end, most_rank)
            if ties.most < others - first:
                if push_to_sole_followers(reader, space, query, vertex, value, ties.most):
                    value -= min(value, max(0.0, ties.discount - max(0.0, ties.least_value - value)))
                first = others
            add_to_list(space, reader.ranked_ids, reader.ranked_shares, first, cut, value)
            return least_term if not is_whole or cut < end else 0.0
    add_to_list(space, reader.out_ids, reader.out_shares, start, stop, value)
    return 0.0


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
) -> bool:
    """Give a value to the first allowed vertices with this only in-neighbour. False if there are too few."""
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
    return most == 0
