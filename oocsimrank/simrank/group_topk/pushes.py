"""The pushes of `query.push` on a group's frontier: a list is read once, for all lanes.

A vertex is pushed if any lane is over its cut-off. The others stay in their layers, as the residuals.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.group_topk import frontier
from oocsimrank.simrank.group_topk.frontier import Group, link, set_value, value_at, vertex_at
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord


@helper
def push_back(reader: ReaderRecord, space: Space, query: Query, group: Group, aims: Lanes) -> bool:
    """Aim at these slacks, and leave the sums of the scores in the open layer. False if given up."""
    frontier.keep_only(group, group.walk_ends[group.steps])
    group.push_ends[group.steps + 1], places = group.top, frontier.places_of(group)
    cut_offs = lanes.scaled(aims, _cut_off_share(query))
    for step in range(group.steps, 0, -1):
        if not frontier.has_room(group, group.walk_ends[step] - group.walk_ends[step - 1]):
            return False
        for number in range(group.walk_ends[step - 1], group.walk_ends[step]):
            vertex = vertex_at(group, number)
            factor = pages.read_float(reader.diagonal, vertex) * divisor(reader, vertex)
            group.top = frontier.add(places, group.top, vertex, lanes.scaled(value_at(group, number), factor))
        heavy, most = 0, lanes.filled(0.0)
        for number in range(group.first, group.top):
            values = lanes.scaled(value_at(group, number), 1.0 / divisor(reader, vertex_at(group, number)))
            set_value(group, number, values)
            if lanes.above(values, cut_offs):
                link(group, heavy).node, heavy = number, heavy + 1
                pages.prefetch_word(reader.out_offsets, vertex_at(group, number))
            else:
                most = lanes.larger(most, values)
        lanes.store(group.largest_residuals, step, most)
        group.push_ends[step] = group.top
        frontier.close_layer(group)
        if frontier.would_drift(space, query, heavy):
            return False
        for i in range(heavy):
            if not _push(reader, space, group, int64(link(group, i).node)):
                return False
    return True


@inline
def slacks_left(query: Query, group: Group) -> Lanes:
    """The most that a score is taken to lack. Few lose the largest residual at every step."""
    most = total = lanes.filled(0.0)
    for step in range(1, group.steps + 1):
        residuals = lanes.load(group.largest_residuals, step)
        most, total = lanes.larger(most, residuals), lanes.plus(total, residuals)
    return lanes.smaller(total, lanes.scaled(most, 1.0 / _cut_off_share(query)))


@inline
def divisor(reader: ReaderRecord, vertex: int) -> float:
    """What makes a pushed sum a mean over in-neighbours."""
    return 1.0 if reader.out_shares.chunks else max(1.0, pages.in_degree(reader, vertex))


@inline
def _cut_off_share(query: Query) -> float:
    return limits.CUT_OFF_SHARE * limits.per_step(query.decay, 1.0)


@inline
def _push(reader: ReaderRecord, space: Space, group: Group, number: int) -> bool:
    values, weighted, places = (
        value_at(group, number),
        reader.out_shares.chunks > 0,
        frontier.places_of(group),
    )
    set_value(group, number, lanes.filled(0.0))
    first, stop = pages.list_span(reader.out_offsets, vertex_at(group, number))
    if stop - first > limits.HUB_LIST or not frontier.has_room(group, stop - first):
        return False
    space.work += limits.LIST_WORK + stop - first
    while first < stop:
        ids, run = pages.id_run(reader.out_ids, first, stop)
        shares, top = pages.byte_address(reader.out_shares, 4 * first) if weighted else 0, group.top
        for i in range(run):
            term = lanes.scaled(values, peek(shares, i, np.float32)) if weighted else values
            top = frontier.add(places, top, int64(peek(ids, i, np.uint32)), term)
        group.top, first = top, first + run
    return True
