"""One walk from the candidates of all sources of a group, which finds what their lower bounds lack.

That is the residuals that a candidate's walk meets. The walk does not depend on the source, so it is made
once. A pass back over its links then gathers the residuals of all lanes together.
"""

from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.error_budget.group import MIN_RATE
from oocsimrank.simrank.group_topk import frontier
from oocsimrank.simrank.group_topk.frontier import Group, link, node, set_value, value_at, vertex_at
from oocsimrank.simrank.group_topk.sampled_links import sample_links
from oocsimrank.simrank.query import source_walk, thinning
from oocsimrank.simrank.query.class_scores import rank_deviation
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import MAX_MOVES, MOVE, Space
from oocsimrank.store.pages import ReaderRecord


@inline
def rate_for(query: Query, group: Group, lane: int, threshold: float, slack: float) -> float:
    """A candidate's walkers for each unit of the largest residual ahead of them.

    A walker finds between 0 and the slack, so its standard deviation is at most half of that. The error needs
    this worst case covered. The ranking needs less noise, but only for the usual candidate.
    """
    residual = _value_ahead(group, int64(0), lanes.with_lane(lanes.filled(0.0), lane, 1.0))
    if residual == 0.0:
        return 0.0
    worst, deviation = (
        slack / (2.0 * limits.WORST_NOISE_SHARE * query.tolerance),
        rank_deviation(query, threshold),
    )
    return max(
        worst * worst / residual, max(MIN_RATE, limits.FIRST_WALKERS * residual / deviation) / deviation
    )


@helper
def find_losses(reader: ReaderRecord, space: Space, group: Group, rates: Lanes) -> bool:
    """Give the nodes of the open layer their losses. False if there is no room.

    There are so many walkers that none finds more at one node than 1 over a lane's rate.
    """
    first, start, step = group.first, group.first, int64(0)
    for number in range(start, group.top):
        node(group, number).mass = 1.0
        set_value(group, number, lanes.filled(0.0))
    frontier.keep_only(group, group.top)
    while first < group.top and _value_ahead(group, step, rates) > 0.0:
        stop, walkers = group.top, max(1.0, _value_ahead(group, step, rates))
        if not _spread_layer(reader, space, group, first, walkers, mix(group.key, -1 - step)):
            return False
        first, step = stop, step + 1
        for number in range(group.push_ends[step + 1], group.push_ends[step]):
            visit = frontier.find(group, vertex_at(group, number))
            if visit:
                set_value(group, visit, value_at(group, number))
        frontier.close_layer(group)
    for number in range(first - 1, start - 1, -1):
        values, begin = value_at(group, number), node(group, number - 1).links_stop * (number > start)
        for i in range(begin, node(group, number).links_stop):
            values = lanes.plus(
                values, lanes.scaled(value_at(group, link(group, i).node), link(group, i).share)
            )
        set_value(group, number, values)
    return True


@inline
def _spread_layer(
    reader: ReaderRecord, space: Space, group: Group, number: int, rate: float, key: int
) -> bool:
    """Link the nodes from `number` on to the open layer, with `rate` walkers for each unit of mass."""
    stop, strata = group.first, thinning.begin(key)
    while number < stop:
        first, first_link, count = number, group.link_count, int64(0)
        while number < stop and count < MAX_MOVES:
            here, number = node(group, number), number + 1
            # Candidates share walkers, and none of them has more than a whole mass here.
            here.links_stop, here.mass = 0, min(1.0, here.mass)
            walkers, boost, strata = thinning.thin(strata, here.mass * rate)
            if not walkers:
                continue
            record_at(space.moves, count, MOVE).visit, vertex = number - 1, int64(here.vertex)
            count = source_walk.choose(reader, space, count, vertex, boost, walkers, 0.0, mix(key, vertex))
        if not sample_links(reader, space, group, count):
            return False
        for parent in range(first, number):
            mass, stop_link = node(group, parent).mass, max(first_link, int64(node(group, parent).links_stop))
            for i in range(first_link, stop_link):
                node(group, link(group, i).node).mass += mass * link(group, i).share
            node(group, parent).links_stop = first_link = stop_link
    return True


@helper
def _value_ahead(group: Group, step: int, weights: Lanes) -> float:
    """The largest residual after this step, with the lanes weighted."""
    most = lanes.filled(0.0)
    for later in range(step + 1, group.steps + 1):
        most = lanes.larger(most, lanes.load(group.largest_residuals, later))
    return lanes.largest(lanes.times(most, weights))
