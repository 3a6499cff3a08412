"""Measures one vertex's squared norm, the sum over t of c^t (P^t e_v)' D (P^t e_v), by a walk in 16 lanes.

Each lane is a replica of the walk, with random numbers of its own. The square of a sampled value is too large
by its variance, but the product of two lanes is not, however each was stratified. How the lanes differ gives
the error, by the jackknife. A value that amounts to a walker for each block of its list, over all lanes, goes
on exactly and in one piece. So the replicas together cost little more than one walk with all their walkers.

A node is a vertex of one step. Those of odd and even steps alternate on the stack, and node 0 stays empty.
While a step is made, the accumulator's sums serve as a table of its nodes.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek, poke, record_at
from oocsimrank.simrank.error_budget.norms import LONE_FACTOR, MAX_LAYER, THINNING_POWER, UNSEEN_SHARE
from oocsimrank.simrank.error_budget.query import MAX_STEPS
from oocsimrank.simrank.query import source_walk
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import ENTRY, MAX_MOVES, MOVE, Space, WorkspaceFullError
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_MAX_NODES = 2 * MAX_LAYER
_ALL_LANES = lanes.COUNT
_WHOLE_LIST = 2.0**40  # more walkers than any list has blocks
_ENTRY_BYTES = ENTRY.itemsize


class Start(NamedTuple):
    """A vertex, less a share of another. If they are alike, most of the walk cancels, and of its noise."""

    vertex: int
    other: int
    share: float


class _Nodes(NamedTuple):
    products: Address
    """For each lane, the sum of its products with the others, in double precision."""
    vertices: Address
    values: Address
    room: int
    """The nodes that this stack holds."""


@helper
def walk_norm(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    free: int,
    start: Start,
    mass: float,
    key: int,
    tail: float,
) -> tuple[float, float]:
    """The estimate and its variance. The stack is used from entry `free`, and the accumulator must be empty.

    The walk ends when all later steps together are below `tail`, even if they met at one vertex. The
    variance is infinite if a step had too many nodes.
    """
    nodes, decay = _lay_out(space, free), query.decay
    for node, vertex, value in ((1, start.vertex, 1.0), (3, start.other, -start.share)):
        poke(nodes.vertices, node, np.uint32(vertex))
        lanes.store(nodes.values, node, lanes.filled(value))
    first, stop = int64(1), int64(5 if start.share else 3)
    weight, left, unseen, is_sampled = 1.0, 1.0 + start.share, 0.0, False
    for step in range(MAX_STEPS):
        if weight * decay * left * left <= tail * (1.0 - decay):
            break
        weight *= decay
        unit = 1.0 / (mass * weight**THINNING_POWER)
        stop, has_sampled = _step(reader, space, nodes, first, stop, unit * lanes.COUNT, mix(key, step))
        first, is_sampled = 3 - first, is_sampled | has_sampled
        if stop < 0:
            return 0.0, np.inf
        left, heaviest = _add_products(reader, space, nodes, first, stop, weight)
        unseen = max(unseen, 2.0 * weight * unit * max(heaviest, unit) * is_sampled * (left > 0.0))

    mean = spread = 0.0
    for lane in range(lanes.COUNT):
        mean += peek(nodes.products, lane, np.float64) / lanes.COUNT
    for lane in range(lanes.COUNT):
        spread += (peek(nodes.products, lane, np.float64) - mean) ** 2
    others = lanes.COUNT - 1
    return mean / others, 4.0 * spread / (lanes.COUNT * others**3) + (UNSEEN_SHARE * unseen) ** 2


@inline
def _lay_out(space: Space, free: int) -> _Nodes:
    products = space.stack + _ENTRY_BYTES * free + lanes.BYTES & -lanes.BYTES
    vertices = products + 8 * lanes.COUNT
    values = vertices + 4 * _MAX_NODES
    room = (space.stack + _ENTRY_BYTES * space.stack_size - values) // lanes.BYTES
    if room < 4:
        raise WorkspaceFullError
    for lane in range(lanes.COUNT):
        poke(products, lane, float64(0.0))
    lanes.store(values, 0, lanes.filled(0.0))
    return _Nodes(products, vertices, values, room)


@inline
def _step(
    reader: ReaderRecord, space: Space, nodes: _Nodes, first: int, stop: int, unit: float, key: int
) -> tuple[int, bool]:
    """Make the next step's nodes. Return where they stop, or -1, and whether chance had a part.

    `unit` is a walker in one lane. Each lane is thinned by systematic sampling.
    """
    passed, ones = lanes.filled(0.0), lanes.filled(1.0)
    for lane in range(lanes.COUNT):
        passed = lanes.with_lane(passed, lane, np.float32(uniform(mix(key, -1 - lane))))
    top, count, is_sampled, shift = 3 - first, int64(0), False, source_walk.block_shift(reader)
    for node in range(first, stop, 2):
        vertex, values = int64(peek(nodes.vertices, node, np.uint32)), lanes.load(nodes.values, node)
        # What only one lane has reached is mostly far from the heavy values, so it can bear more noise.
        sizes = lanes.absolute(values)
        per_value = (1.0 / LONE_FACTOR + (1.0 - 1.0 / LONE_FACTOR) * _has_met(sizes)) * (1.0 / unit)
        wanted = lanes.scaled(sizes, per_value)
        walkers = lanes.total(wanted)
        if walkers >= 1.0 and walkers >= pages.in_degree(reader, vertex) >> shift:
            count = _choose(reader, space, count, vertex, node, _ALL_LANES, 1.0, _WHOLE_LIST, key)
        else:
            passed, is_sampled = lanes.plus(passed, wanted), True
            due = lanes.above(passed, ones)
            while due:
                lane, due = trailing_zeros(due), due & due - 1
                length = lanes.lane_of(passed, lane)
                walkers = np.floor(length)
                passed = lanes.with_lane(passed, lane, np.float32(length - walkers))
                draw = mix(key, vertex * lanes.COUNT + lane)
                count = _choose(reader, space, count, vertex, node, lane, walkers / per_value, walkers, draw)
        if count > MAX_MOVES - lanes.COUNT or node + 2 >= stop:
            top, count = _spread(reader, space, nodes, count, top), int64(0)
            if top < 0:
                break
    return top, is_sampled


@inline
def _choose(
    reader: ReaderRecord,
    space: Space,
    count: int,
    vertex: int,
    node: int,
    lane: int,
    value: float,
    walkers: float,
    key: int,
) -> int:
    record_at(space.moves, count, MOVE).visit = node * (_ALL_LANES + 1) + lane
    return source_walk.choose(reader, space, count, vertex, value, walkers, 0.0, key)


@helper
def _spread(reader: ReaderRecord, space: Space, nodes: _Nodes, count: int, top: int) -> int:
    """Add the moves to the nodes below `top`. Return the new top, or empty the table and return -1."""
    source_walk.locate(reader, space, count)
    weighted, table = neighbours.is_weighted(reader), space.sums
    for number in range(count):
        move = record_at(space.moves, number, MOVE)
        node, lane = divmod(move.visit, _ALL_LANES + 1)
        if lane == _ALL_LANES:
            values = lanes.load(nodes.values, node)
        else:
            value = np.copysign(move.value, peek(nodes.values, node * lanes.COUNT + lane, np.float32))
            values = lanes.with_lane(lanes.filled(0.0), lane, np.float32(value))
        for pick in range(max(1, move.picks) if move.degree else 0):
            first, stop, low, width = source_walk.picked_block(reader, move, pick)
            shares = scaled = lanes.scaled(values, 1.0 / (max(1, move.picks) * width))
            space.work += stop - first
            while first < stop:
                ids, run = pages.id_run(reader.in_ids, first, stop)
                if top + 2 * run >= _MAX_NODES:
                    for made in range(top - 2, 0, -2):
                        poke(table, int64(peek(nodes.vertices, made, np.uint32)), np.uint32(0))
                    return -1
                if top + 2 * run >= nodes.room:
                    raise WorkspaceFullError
                cumulative = pages.byte_address(reader.in_cumulative, 4 * first) if weighted else 0
                for i in range(run):
                    if weighted:
                        high = int64(peek(cumulative, i, np.uint32))
                        shares, low = lanes.scaled(scaled, float64(high - low)), high
                    target = int64(peek(ids, i, np.uint32))
                    known = int64(peek(table, target, np.uint32))
                    place = known + top * (known == 0)  # a branch would often be mispredicted
                    lanes.store(nodes.values, place, lanes.plus(lanes.load(nodes.values, known), shares))
                    poke(table, target, np.uint32(place))
                    poke(nodes.vertices, top, np.uint32(target))
                    top += 2 * (known == 0)
                first += run
    return top


@inline
def _add_products(
    reader: ReaderRecord, space: Space, nodes: _Nodes, first: int, stop: int, weight: float
) -> tuple[float, float]:
    """Count a step and empty the table. Return the mean over the lanes of its mass and its heaviest value."""
    left, largest, met = lanes.filled(0.0), lanes.filled(0.0), 3 - first
    # Most nodes have one lane and add nothing. The others are listed in the last step's places.
    for node in range(first, stop, 2):
        sizes = lanes.absolute(lanes.load(nodes.values, node))
        poke(space.sums, int64(peek(nodes.vertices, node, np.uint32)), np.uint32(0))
        poke(nodes.vertices, met, np.uint32(node))
        left, largest, met = lanes.plus(left, sizes), lanes.larger(largest, sizes), met + 2 * _has_met(sizes)
    heaviest, products = lanes.largest(largest), lanes.filled(0.0)
    for place in range(3 - first, met, 2):
        node = int64(peek(nodes.vertices, place, np.uint32))
        vertex, values = int64(peek(nodes.vertices, node, np.uint32)), lanes.load(nodes.values, node)
        total = lanes.total(values)
        own = lanes.times(values, lanes.minus(lanes.filled(total), values))
        products = lanes.plus(products, lanes.scaled(own, pages.read_float(reader.diagonal, vertex)))
        heaviest = max(heaviest, abs(total))
    lanes.add_to_doubles(nodes.products, lanes.scaled(products, weight))
    return lanes.total(left) / lanes.COUNT, heaviest / lanes.COUNT


@inline
def _has_met(sizes: Lanes) -> bool:
    """Whether two lanes or more have reached a node."""
    reached = lanes.above(sizes, lanes.filled(0.0))
    return reached & reached - 1 != 0
