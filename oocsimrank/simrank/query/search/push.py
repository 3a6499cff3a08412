"""The backward half of a query: Horner's rule for s(u, .) = sum over t of (P')^t D c^t P^t e_u, by pushes.

This is the paper's single-source method (section 2.2.2), made local. Going from the last step to the first,
y = D c^t P^t e_u + P' y. A value that is not pushed is a residual. A push gives each vertex the mean of y
over its in-neighbours, so a score lacks at most the largest residual of each step. Their sum is the slack.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek, record_at
from oocsimrank.simrank.error_budget.query import LIST_WORK
from oocsimrank.simrank.query.request import Query, divisor, is_allowed, out_lists
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search import ranked_lists
from oocsimrank.simrank.query.search.asking import ask_for_items
from oocsimrank.simrank.query.search.nodes import Nodes
from oocsimrank.simrank.query.search.walk import Terms
from oocsimrank.simrank.query.workspace import (
    CUT_LIST,
    MAX_CUT_LISTS,
    NO_LIMIT,
    Context,
    Floats,
    OverworkError,
    Space,
)
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

_LIST_SHARE = 0.5
"""The ends of ranked lists may cost this share of a step's allowance, even if residuals take it all."""
_USUAL_CUT = 8
"""A ranked list is forecast to be this many times shorter. It holds a quarter, and is seldom pushed whole."""
_STEPS_AHEAD = 4
"""A step's work is forecast to recur in up to so many, as pushed values are often pushed again."""
_HUB_SAMPLES = 32
"""A hub's scores may all be below the error, but its top k should name some. So many in-links are pushed."""
_ASKED_LISTS = 1024
"""The disk is asked for so many at once. That keeps it busy, and little is lost if the push is given up."""
_KEPT_SHARE = 1 / 8
"""Lighter residuals than this share of the cut-off are thinned. They are most, and say little."""


class Residuals(NamedTuple):
    places: npt.NDArray[np.int64]
    """For each step, the start and the stop of its nodes, and those of its cut lists."""
    slacks: Floats
    """The most that a score lacks in all, and then for each step the most that it lacks from that."""
    norms: Floats
    """Those of what was not pushed of the first step, and of the others. They bound a normalized loss."""


def push_back(
    context: Context, terms: Terms, key: int, aim: Floats, effort: int, noise: Floats
) -> tuple[range, Residuals]:
    """Push until the slack is within its aim, or raise an OverworkError once that will exceed the effort.

    The layer that is left open has each score's lower bound times its divisor. `noise` is that of the walk.
    """
    places, slacks = np.zeros((len(terms.heaviest), 4), np.int64), np.empty_like(terms.heaviest)
    norms = np.empty((2, len(aim)), np.float32)
    first, top = _push_back(*context, *terms[:4], key, aim, effort, noise, places, slacks, norms)
    return range(first, top), Residuals(places, slacks, norms)


@kernel
def _push_back(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    walk: Int64s,
    heaviest: Float32s,
    walk_squares: Float32s,
    walker: Float32s,
    key: int,
    aim: Float32s,
    effort: int,
    noise: Float32s,
    places: Int64s,
    slacks: Float32s,
    norms: Float32s,
) -> tuple[int, int]:
    nodes, root, space.max_work = layers.nodes_of(space), np.sqrt(query.decay), space.work + effort
    unspent, total_slack, unit = lanes.read(aim, 0, nodes.zero), nodes.zero, lanes.read(noise, 0, nodes.zero)
    least_unspent, late_residuals, late_terms = unspent * (1.0 - root), nodes.zero, nodes.zero
    first = top = walk[len(walk) - 1]
    cut_lists, squares, cut = int64(0), nodes.zero, nodes.zero
    for step in range(len(walk) - 2, 0, -1):
        fading, allowance = root ** np.float64(step), lanes.larger(unspent, least_unspent) / step
        # A lone walker is noise, which is allowed for apart. The mass that it stands for has faded.
        excused = lanes.read(walker, 0, nodes.zero) * (
            0.0 if query.normalized else 1.0 - fading * fading / query.decay
        )
        slack, squares = lanes.read(heaviest, step, nodes.zero), lanes.read(walk_squares, step, nodes.zero)
        late_terms, cut = late_terms + squares * ((step > 1) / (fading * fading)), allowance + excused
        places[step, 0], places[step, 1], places[step, 2] = walk[step], walk[step + 1], cut_lists
        unheard = lanes.above(cut, slack) if step == 1 and query.ranked else 0
        if first < top or lanes.above(slack, cut) or unheard:
            top = _add_terms(reader, space, first, top, walk[step], walk[step + 1])
            sampled = lanes.where(unheard, slack * 0.5, cut)
            kept = lanes.smaller(allowance * _KEPT_SHARE, unit * fading)
            light, stop, slack, squares = _split(
                reader, space, query, first, top, cut, sampled, kept, mix(key, step)
            )
            places[step, 0], places[step, 1] = light, stop
            left = lanes.larger(cut - slack, allowance * _LIST_SHARE)
            top, cut_lists, lost = _push_all(reader, space, query, first, light, stop, left, cut_lists, step)
            first, slack = stop, slack + lost
        places[step, 3] = cut_lists
        lanes.write(slacks, step, slack)
        slack = lanes.larger(slack - excused, nodes.zero)
        unspent, total_slack = unspent - slack, total_slack + slack
        late_residuals = late_residuals + squares * ((step > 1) / (fading * fading))
    lanes.write(slacks, 0, total_slack)
    # Pushes can lengthen the residuals, but a score lacks no more than if only the first step had made any.
    light_terms = nodes.zero
    for node in range(walk[1], walk[2] if query.normalized and len(walk) > 2 else 0):
        term = layers.value_at(nodes, node)
        if not lanes.above(term, cut):
            light_terms = light_terms + _square(reader, query, layers.vertex_at(nodes, node), term)
    early, late = lanes.root(squares) / root, lanes.root(late_residuals)
    other_early, other_late = lanes.root(light_terms) / root, lanes.root(late_terms)
    is_other = lanes.above(early + late, other_early + other_late)
    lanes.write(norms, 0, lanes.where(is_other, other_early, early))
    lanes.write(norms, 1, lanes.where(is_other, other_late, late))
    space.max_work = NO_LIMIT
    _ask_for_divisors(reader, space, first, top)
    if query.normalized:
        ask_for_items(reader.norms, int64(4), space, first, top)
        ask_for_items(reader.late_shares, int64(1), space, first, top)
    return first, top


@inline
def _may_cut_lists(reader: ReaderRecord, query: Query) -> bool:
    """The norm of the residuals would not cover the end of a list."""
    return reader.ranked_vertices.chunks > 0 and not query.normalized


@inline
def _ask_for_divisors(reader: ReaderRecord, space: Space, first: int, stop: int) -> None:
    if not reader.out_shares.chunks:
        ask_for_items(reader.in_degrees, int64(1), space, first, stop)


@helper
def _add_terms(reader: ReaderRecord, space: Space, first: int, top: int, terms: int, terms_stop: int) -> int:
    """Make the sums of the open layer means, add the terms of its step, and close it."""
    nodes = layers.nodes_of(space)
    _ask_for_divisors(reader, space, first, top)
    for node in range(first, top):
        layers.set_value(
            nodes, node, layers.value_at(nodes, node) / divisor(reader, layers.vertex_at(nodes, node))
        )
    layers.require(space, top, terms_stop - terms, top - first)
    for node in range(terms, terms_stop):
        top = layers.add(nodes, top, layers.vertex_at(nodes, node), layers.value_at(nodes, node), False)
    layers.close_layer(space, top)
    return top


@inline
def _square(reader: ReaderRecord, query: Query, vertex: int, value: Lanes) -> Lanes:
    """A residual's part of the squared norm, times c^t."""
    return value * value / pages.read_float(reader.diagonal, vertex) if query.normalized else value


@helper
def _split(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    top: int,
    cut: Lanes,
    sampled: Lanes,
    kept: Lanes,
    key: int,
) -> tuple[int, int, Lanes, Lanes]:
    """Bring the nodes above the cut-off to the front, and thin the others to at least `kept`.

    Return where those start and stop, the largest of them, and the sum of their squares.
    """
    nodes, light, stop = layers.nodes_of(space), first, first
    most = squares = nodes.zero
    rate = (nodes.zero + 1.0) / kept
    if query.normalized:
        ask_for_items(reader.diagonal, int64(4), space, first, top)
    for node in range(first, top):
        vertex, value = layers.vertex_at(nodes, node), layers.value_at(nodes, node)
        if lanes.above(value, sampled if light - first < _HUB_SAMPLES else cut):
            pages.prefetch_word(out_lists(reader, query)[0], vertex)
            layers.put_in_front(nodes, light, stop, vertex, value)
            light, stop = light + 1, stop + 1
            continue
        most, squares = lanes.larger(most, value), squares + _square(reader, query, vertex, value)
        chance = min(1.0, lanes.largest(value * rate))
        layers.put(nodes, stop, vertex, value / chance)
        stop += uniform(mix(key, vertex)) < chance
    return light, stop, most, squares


@helper
def _push_all(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    stop: int,
    top: int,
    allowance: Lanes,
    cut_lists: int,
    step: int,
) -> tuple[int, int, Lanes]:
    """Push some nodes to a new layer. The ends of ranked lists may cost a score the allowance.

    Return the new top, the new count of cut lists, and the most that they do cost.
    """
    nodes, (offsets, ids), long_links, work = layers.nodes_of(space), out_lists(reader, query), 0, 0
    ask_for_items(offsets, int64(8), space, first, stop)
    for node in range(first, stop):
        start, end = pages.list_span(offsets, layers.vertex_at(nodes, node))
        pages.prefetch_byte(ids, 4 * start)
        is_long = end - start >= ranked_lists.LONG_LIST and _may_cut_lists(reader, query)
        long_links += (end - start) * is_long
        work += LIST_WORK + (end - start) // (_USUAL_CUT if is_long else 1)
    # Work that is given up is wasted, so that is best done early.
    if space.work + work * min(step, _STEPS_AHEAD) > space.max_work:
        raise OverworkError
    is_long_sum, lost, heaviest_cut = _may_drift(reader, query, nodes, first, stop), nodes.zero, nodes.zero
    for node in range(first, stop):
        if (node - first) % _ASKED_LISTS == 0 and pages.is_worth_asking(ids):
            _ask_for_lists(reader, space, query, node, min(stop, node + _ASKED_LISTS))
        vertex, value = layers.vertex_at(nodes, node), layers.value_at(nodes, node)
        start, end = pages.list_span(offsets, vertex)
        if (
            end - start >= ranked_lists.LONG_LIST
            and _may_cut_lists(reader, query)
            and cut_lists < MAX_CUT_LISTS
        ):
            # The lists share the allowance by their lengths, since cutting the longest short saves the most.
            wanted_share = (end - start) / (long_links * lanes.largest(value / allowance))
            sole, others, cut, least_share = ranked_lists.start_of_list(
                reader, vertex, space.ranked_lists, wanted_share
            )
            if least_share:
                if step == 1 and query.twins_tie:
                    top, sole = _push_to_ties(reader, space, query, sole, others, top, value), others
                top = _push(
                    space,
                    reader.ranked_ids,
                    reader.ranked_shares,
                    sole,
                    cut,
                    top,
                    value,
                    least_share,
                    is_long_sum,
                )
                noted = record_at(space.cut_lists, cut_lists, CUT_LIST)
                noted.node, noted.least_share, cut_lists = node, least_share, cut_lists + 1
                lost, heaviest_cut = lost + value * least_share, lanes.larger(heaviest_cut, value)
                continue
        top = _push(space, ids, reader.out_shares, start, end, top, value, np.float64(0.0), is_long_sum)
    return top, cut_lists, lanes.smaller(lost, heaviest_cut)


@helper
def _ask_for_lists(reader: ReaderRecord, space: Space, query: Query, first: int, stop: int) -> None:
    nodes, (offsets, ids) = layers.nodes_of(space), out_lists(reader, query)
    for node in range(first, stop):
        vertex = layers.vertex_at(nodes, node)
        start, end = pages.list_span(offsets, vertex)
        if end - start >= ranked_lists.LONG_LIST and _may_cut_lists(reader, query):
            ranked_lists.ask_for_ends(reader, vertex, space.ranked_lists)
        else:
            pages.ask_for(ids, 4 * start, 4 * end)
            pages.ask_for(reader.out_shares, 4 * start, 4 * end)


@inline
def _may_drift(reader: ReaderRecord, query: Query, nodes: Nodes, first: int, stop: int) -> bool:
    """A mean of n terms is rounded n times. Without weights, it is also at most an n-th of their total."""
    if stop - first <= query.max_exact_terms or query.normalized:
        return stop - first > query.max_exact_terms
    total = heaviest = nodes.zero
    for node in range(first, stop):
        value = layers.value_at(nodes, node)
        total, heaviest = total + value, lanes.larger(heaviest, value)
    return (
        lanes.largest(heaviest * (stop - first) if reader.out_shares.chunks else total)
        > query.max_exact_terms
    )


@helper
def _push(
    space: Space,
    ids: Cursor,
    shares: Cursor,
    first: int,
    stop: int,
    top: int,
    value: Lanes,
    least_share: float,
    is_long_sum: bool,
) -> int:
    nodes, weighted = layers.nodes_of(space), shares.chunks > 0
    space.work += LIST_WORK
    pages.expect_ids(ids, first, stop)
    pages.expect_ids(shares, first, stop)
    while first < stop:
        address, run = pages.id_run(ids, first, stop)
        weights = pages.byte_address(shares, 4 * first) if weighted else 0
        layers.require(space, top, run, run)
        for i in range(run):
            term = value
            if weighted:
                share = peek(weights, i, np.float32)
                term = value * (share if share >= least_share else np.float32(0.0))
            top = layers.add(nodes, top, int64(peek(address, i, np.uint32)), term, is_long_sum)
        first += run
    pages.expect_ids(ids, 0, 0)
    pages.expect_ids(shares, 0, 0)
    return top


@helper
def _push_to_ties(
    reader: ReaderRecord, space: Space, query: Query, first: int, stop: int, top: int, value: Lanes
) -> int:
    """Followers that have no other in-neighbour are twins, so a top k needs only k of them."""
    nodes, enough = layers.nodes_of(space), top + query.ranked
    layers.require(space, top, min(query.ranked, stop - first), int64(0))
    while first < stop and top < enough:
        vertex, first = pages.read_id(reader.ranked_ids, first), first + 1
        if is_allowed(reader, query, vertex):
            top = layers.add(nodes, top, vertex, value, False)
    return top
