"""The walk of a group's sources, as in `query.source_walk`, on one frontier.

A vertex gets the walkers that its heaviest lane needs, and all lanes follow those. So no source has fewer
walkers than it would alone, and the cost is that of the lanes' maximum and not of their sum.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address
from oocsimrank.runtime.compiled.raw_memory import peek, record_at
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.error_budget.group import MAX_WALKER_SHARE, WALKER_MARGIN
from oocsimrank.simrank.group_topk import frontier
from oocsimrank.simrank.group_topk.frontier import Group, node, set_value, value_at, vertex_at
from oocsimrank.simrank.group_topk.sampled_links import sample_links
from oocsimrank.simrank.query import source_walk, thinning
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import MAX_MOVES, MOVE, Space
from oocsimrank.store.pages import ReaderRecord

_VARIANCES = frontier.MAX_NODES // 2
"""A node's variances lie this far after its values. The pushes will need that half anyway."""
_GIVEN_UP = np.inf


@inline
def walk(
    reader: ReaderRecord, space: Space, query: Query, group: Group, sources: Address, count: int
) -> bool:
    """Add walkers until no score is too noisy. False if given up."""
    usual_mass = limits.WALKER_SHARE * limits.per_step(query.decay, query.tolerance)
    deviation, share = limits.NOISE_SHARE * query.tolerance, group.walker_share
    while True:
        frontier.keep_only(group, int64(1))
        for lane in range(count):
            node(group, 1 + lane).vertex = peek(sources, lane, np.int64)
            set_value(group, 1 + lane, lanes.with_lane(lanes.filled(0.0), lane, 1.0))
            set_value(group, _VARIANCES + 1 + lane, lanes.filled(0.0))
        group.first = group.top = group.walk_ends[0] = 1 + count
        excess = _walk_once(reader, space, query, group, share * usual_mass) / (deviation * deviation)
        if excess == _GIVEN_UP or share * usual_mass * limits.MAX_WALKERS <= 1.0:
            return False
        if excess <= 1.0:
            group.walker_share = min(
                MAX_WALKER_SHARE, share * min(WALKER_MARGIN, 1.0 / (WALKER_MARGIN * excess))
            )
            return True
        share /= min(limits.MAX_GROWTH, limits.GROWTH_MARGIN * excess)


@helper
def _walk_once(reader: ReaderRecord, space: Space, query: Query, group: Group, walker_mass: float) -> float:
    """Return the variance of the noisiest score."""
    decay, tail, weight = query.decay, limits.TAIL_SHARE * query.tolerance, 1.0
    least_kept = limits.KEPT_SHARE * limits.per_step(decay, query.tolerance)
    first, step, left, variances = int64(1), int64(0), 1.0, lanes.filled(0.0)
    while min(left, weight) * decay > tail * (1.0 - decay) and step < limits.MAX_STEPS:
        weight *= decay
        unit = min(walker_mass, np.sqrt(weight * limits.MEETING_SHARE * query.tolerance))
        stop = group.top
        if frontier.would_drift(space, query, (stop - first) * left) or not _spread_layer(
            reader, space, group, first, unit / decay, decay, mix(group.key, step)
        ):
            return _GIVEN_UP
        frontier.close_layer(group)
        # The lightest nodes have had their chance of a walker, and are not kept for the pushes.
        top = first
        for number in range(first, stop):
            frontier.move(group, number, top)
            top += lanes.above(value_at(group, number), lanes.filled(least_kept)) != 0
        group.walk_ends[step] = first = top
        masses, noisiest = lanes.filled(0.0), lanes.filled(unit * unit)  # one walker is below the cut-off
        for number in range(stop, group.top):
            values, variance = value_at(group, number), value_at(group, _VARIANCES + number)
            masses = lanes.plus(masses, values)
            noisiest = lanes.larger(noisiest, lanes.smaller(lanes.scaled(values, unit), variance))
            frontier.move(group, number, top)
            set_value(group, _VARIANCES + top, variance)
            top += 1
        variances = lanes.plus(variances, lanes.minus(noisiest, lanes.filled(unit * unit)))
        group.first = group.top = top
        left, step = lanes.largest(masses), step + 1
    group.walk_ends[step], group.steps = group.top, step
    return lanes.largest(variances)


@inline
def _spread_layer(
    reader: ReaderRecord, space: Space, group: Group, number: int, unit: float, decay: float, key: int
) -> bool:
    """Send the nodes from `number` on to the open layer, with a walker for each `unit` of a node's value."""
    stop, strata = group.first, thinning.begin(key)
    while number < stop:
        count = int64(0)
        while number < stop and count < MAX_MOVES:
            wanted, number = lanes.largest(value_at(group, number)) / unit, number + 1
            walkers, boost, strata = thinning.thin(strata, wanted)
            if not walkers:
                continue
            noise = max(0.0, 1.0 - wanted)
            record_at(space.moves, count, MOVE).visit, vertex = number - 1, vertex_at(group, number - 1)
            count = source_walk.choose(
                reader, space, count, vertex, decay * boost, walkers, noise, mix(key, vertex)
            )
        top, group.link_count = group.top, 0
        if not sample_links(reader, space, group, count) or group.top >= _VARIANCES:
            return False
        for new in range(top, group.top):
            set_value(group, _VARIANCES + new, lanes.filled(0.0))
        _follow_links(space, group, count)
    return True


@inline
def _follow_links(space: Space, group: Group, count: int) -> None:
    first, all_values, links = 0, group.values, group.links
    for number in range(count):
        move = record_at(space.moves, number, MOVE)
        values, stop = value_at(group, move.visit), int64(node(group, move.visit).links_stop)
        variance = lanes.times(values, values)
        if not move.picks:  # the whole list hands on only the noise that came here, and that of thinning
            inherited = lanes.plus(
                lanes.scaled(variance, move.noise), value_at(group, _VARIANCES + move.visit)
            )
            variance = lanes.smaller(variance, inherited)
        for i in range(first, stop):
            sampled = record_at(links, i, frontier.LINK)
            target, share = int64(sampled.node), sampled.share
            lanes.add_to(all_values, target, lanes.scaled(values, share))
            lanes.add_to(all_values, _VARIANCES + target, lanes.scaled(variance, share * share))
        first = stop
