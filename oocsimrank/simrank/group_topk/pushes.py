"""The pushes of `query.push` on a group's frontier: a list is read once, for all lanes.

A vertex is pushed if any lane is over its cut-off. The others are kept, as the residuals of their step.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.group_topk import frontier
from oocsimrank.simrank.group_topk.frontier import Group, node, set_value, value_at, vertex_at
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
        if not _keep_residuals(reader, space, query, group, step, cut_offs):
            return False
        for number in range(frontier.MAX_NODES - 1, group.node_limit - 1, -1):
            if not _push(reader, space, group, number):
                return False
        group.node_limit = frontier.MAX_NODES
    return True


@inline
def _keep_residuals(
    reader: ReaderRecord, space: Space, query: Query, group: Group, step: int, cut_offs: Lanes
) -> bool:
    """Close the open layer. Its light nodes stay, and its heavy ones go to the end, from `node_limit` on."""
    first = light = group.first
    stop, heavy = group.top, frontier.MAX_NODES
    frontier.close_layer(group)
    most = heaviest = total = lanes.filled(0.0)
    for number in range(first, stop):
        vertex = vertex_at(group, number)
        values = lanes.scaled(value_at(group, number), 1.0 / divisor(reader, vertex))
        if not lanes.above(values, cut_offs):
            place, light, most = light, light + 1, lanes.larger(most, values)
        elif heavy > stop:
            place = heavy = heavy - 1
            heaviest, total = lanes.larger(heaviest, values), lanes.plus(total, values)
            pages.prefetch_word(reader.out_offsets, vertex)
        else:
            return False
        node(group, place).vertex = vertex
        set_value(group, place, values)
    lanes.store(group.largest_residuals, step, most)
    group.push_ends[step] = group.first = group.top = light
    group.node_limit = heavy
    # A mean of n terms is rounded n times. Without weights, it is also at most an n-th of their total.
    roundings = lanes.scaled(heaviest, frontier.MAX_NODES - heavy) if reader.out_shares.chunks else total
    return not frontier.would_drift(space, query, lanes.largest(roundings))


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
    values, places = value_at(group, number), frontier.places_of(group)
    weighted = reader.out_shares.chunks > 0
    first, stop = pages.list_span(reader.out_offsets, vertex_at(group, number))
    if not frontier.has_room(group, stop - first):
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
