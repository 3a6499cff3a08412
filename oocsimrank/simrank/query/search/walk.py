"""The forward half of a query: the vectors c^t P^t e_u, by stratified sampling (paper, section 2.2.2).

The walk adds up the variance that reaches each vertex, and is repeated with more walkers until that is small.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s, Record
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import Query, Request
from oocsimrank.simrank.query.search import moves
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search.asking import ask_for_items
from oocsimrank.simrank.query.workspace import MAX_MOVES, MAX_STEPS, Context, Floats, Space
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

Walk = npt.NDArray[np.int64]
"""Where the layers lie. Step t is the nodes from item t to item t + 1, and step 0 holds the seeds."""


class Seeds(NamedTuple):
    """Where the walks start. A source's mass is 1 over its norm, so the target's is left to divide by."""

    vertices: npt.NDArray[np.int64]
    masses: Floats
    """A row for each of these distinct vertices, with a value for each lane."""
    twins: npt.NDArray[np.int64]
    """The least twin of each lane's source, or -1 for a mixture. Lanes beyond these are padding."""


class Sampling(NamedTuple):
    """How finely a walk is made. Masses are counted in the standard deviation that a score is allowed."""

    walkers: float
    """For each unit of mass."""
    meeting: float
    """A walker at step t weighs at most this times the root of c^t: a meeting adds a product over c^t."""
    tail: float
    """The walk ends once a score can lack no more."""


class Walked(NamedTuple):
    walk: Walk
    sampling: Sampling
    noise: float
    """The share of the allowed deviations that is left."""


def usual_sampling(request: Request, factor: float = 1.0) -> Sampling:
    """A tail, unlike noise, can reach a vertex of any norm in full."""
    meeting = limits.NORMALIZED_MEETING if request.normalize else request.tolerance**-0.5
    factor *= 1.0 if request.normalize else request.slowness
    tail = limits.TAIL_SHARE / limits.NOISE_SHARE * request.least_norm
    return Sampling(limits.FIRST_WALKERS * factor, meeting, tail)


def walk_within(
    context: Context, seeds: range, key: int, deviations: Floats, sampling: Sampling, leeway: float = 1.0
) -> Walked:
    """Walk from some nodes until no score of a lane has a larger standard deviation, times the leeway."""
    walk = np.empty(MAX_STEPS + 2, np.int64)
    walk[0], walk[1] = seeds.start, seeds.stop
    steps, walkers, noise = _walk_within(*context, walk, key, np.reciprocal(deviations), *sampling, leeway)
    return Walked(walk[: steps + 2], Sampling(walkers, *sampling[1:]), noise)


@kernel
def _walk_within(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    walk: Int64s,
    key: int,
    precisions: Float32s,
    walkers: float,
    meeting: float,
    tail: float,
    leeway: float,
) -> tuple[int, float, float]:
    return walk_until_quiet(reader, space, query, walk, key, precisions, walkers, meeting, tail, leeway)


@inline
def walk_until_quiet(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    walk: Int64s,
    key: int,
    precisions: Float32s,
    walkers: float,
    meeting: float,
    tail: float,
    leeway: float,
) -> tuple[int, float, float]:
    """Return the count of steps, the walkers, and the noise. A precision is 1 over a lane's unit of mass."""
    while True:
        steps, variance = _walk_once(reader, space, query, walk, key, precisions, walkers, meeting, tail)
        if variance <= leeway * leeway:
            return steps, walkers, max(np.sqrt(variance), 1.0 / walkers)
        walkers *= min(limits.MAX_GROWTH, limits.CLOSE_ENOUGH * variance)


@helper
def _walk_once(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    walk: Int64s,
    key: int,
    precisions: Float32s,
    walkers: float,
    meeting: float,
    tail: float,
) -> tuple[int, float]:
    """Return the count of steps, and the variance of the noisiest score. A node's mark is its own."""
    nodes, step, weight, variance = layers.nodes_of(space), 0, 1.0, 0.0
    precision, left = lanes.read(precisions, 0, nodes.zero), nodes.zero
    for node in range(walk[0], walk[1]):
        layers.set_mark(nodes, node, 0.0)
        left = left + layers.value_at(nodes, node)
    mass = left
    while (
        lanes.largest(lanes.smaller(left, mass * weight) * precision) * query.decay > tail
        and step < MAX_STEPS
    ):
        weight *= query.decay
        unit, first, stop = min(1.0, meeting * np.sqrt(weight)) / walkers, walk[step], walk[step + 1]
        # Rounding is in proportion to the mass that is left, which a small norm may magnify.
        is_long_sum = (stop - first) * (1.0 if query.normalized else weight) > query.max_exact_terms
        top = _step(reader, space, query, first, stop, mix(key, step), precision, unit, is_long_sum)
        left, noisiest, step = nodes.zero, 0.0, step + 1
        for node in range(stop, top):
            value = layers.value_at(nodes, node)
            left = left + value
            noisiest = max(
                noisiest, min(lanes.largest(value * precision) * unit, layers.mark_at(nodes, node))
            )
        walk[step + 1] = top
        # A lone walker is at every step, but can reach a score only once. A norm may lie all in one step.
        excess = max(0.0, noisiest - unit * unit)
        variance = max(variance, excess / weight) if query.normalized else variance + excess
    return step, variance


@helper
def _step(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    stop: int,
    key: int,
    precision: Lanes,
    unit: float,
    is_long_sum: bool,
) -> int:
    """Make the layer after this one, and return where it stops."""
    nodes, strata, top = layers.nodes_of(space), moves.begin_step(key), stop
    rate = precision * (query.decay / unit)
    while first < stop:
        count = int64(0)
        while first < stop and count < MAX_MOVES:
            wanted = lanes.largest(layers.value_at(nodes, first) * rate)
            count, strata = moves.offer(reader, space, nodes, count, first, wanted, strata)
            first += 1
        moves.locate(reader, space, count, neighbours.is_weighted(reader))
        for number in range(count):
            top = _spread(reader, space, query, moves.move_at(space, number), top, precision, is_long_sum)
    layers.close_layer(space, top)
    return top


@inline
def _spread(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    move: Record,
    top: int,
    precision: Lanes,
    is_long_sum: bool,
) -> int:
    nodes = layers.nodes_of(space)
    value = layers.value_at(nodes, move.node)
    peak, scale = lanes.largest(value * precision), query.decay * move.boost
    variance = peak * peak
    if not move.picks:  # a whole list hands on only the noise that came here, and that of thinning
        variance = min(
            variance, variance * max(0.0, 1.0 - 1.0 / move.boost) + layers.mark_at(nodes, move.node)
        )
    for pick in range(moves.blocks_of(move)):
        top, links, factor = moves.follow(reader, space, move, pick, top, int64(0))
        for number in range(links):
            link = moves.link_at(space, number)
            node, share = int64(link.node), link.share * factor * scale
            layers.set_value(
                nodes, node, layers.plus(layers.value_at(nodes, node), value * share, is_long_sum)
            )
            layers.set_mark(nodes, node, layers.mark_at(nodes, node) + variance * share * share)
    return top


class Terms(NamedTuple):
    """A walk whose values are times D, which makes them the terms of the series."""

    walk: Walk
    heaviest: Floats
    squares: Floats
    """Each has a row for each step."""
    walker: Floats
    """What one walker usually brings to a vertex at most."""
    noise: Floats
    """The standard deviation of the noisiest score."""


def weigh(context: Context, walk: Walk, walker_mass: Floats, noise: Floats) -> Terms:
    heaviest, squares = np.zeros((2, len(walk) - 1, len(walker_mass)), np.float32)
    _weigh(context.reader, context.space, walk, heaviest, squares)
    return Terms(walk, heaviest, squares, walker_mass * np.float32(0.5), noise)


@kernel
def _weigh(reader: ReaderRecord, space: Space, walk: Int64s, heaviest: Float32s, squares: Float32s) -> None:
    nodes = layers.nodes_of(space)
    ask_for_items(reader.diagonal, int64(4), space, walk[1], walk[len(walk) - 1])
    for step in range(1, len(walk) - 1):
        most = total = nodes.zero
        for node in range(walk[step], walk[step + 1]):
            mass = layers.value_at(nodes, node)
            value = mass * pages.read_float(reader.diagonal, layers.vertex_at(nodes, node))
            layers.set_value(nodes, node, value)
            most, total = lanes.larger(most, value), total + value * mass
        lanes.write(heaviest, step, most)
        lanes.write(squares, step, total)
