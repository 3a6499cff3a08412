"""The threshold algorithm of `query.search`, for groups of 16 sources in vector lanes.

A group makes one walk from its sources, two rounds of pushes, and one walk from all their candidates. A lane
that this does not settle gets no row, and is left to a single query.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.simrank.error_budget import group as group_limits
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.group_topk import candidates, contenders, frontier, pushes, sources
from oocsimrank.simrank.group_topk.frontier import Group
from oocsimrank.simrank.query import kept_rows
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store.pages import ReaderRecord

_NO_LANES = 0


@kernel
def search_groups(
    reader: ReaderRecord, space: Space, query: Query, group: Group, twins: Int64s, rows: Int64s
) -> None:
    """Keep a row for those of these least twins that their group settles."""
    frontier.begin(group, space)
    group.walker_share, poor_lead = group_limits.FIRST_WALKER_SHARE, 0
    for start in range(0, len(twins) - group_limits.MIN_GROUP + 1, lanes.COUNT):
        size, settled = min(lanes.COUNT, len(twins) - start), _NO_LANES
        group.key, members = mix(query.seed, twins[start]), int64(twins.ctypes.data) + 8 * start
        if sources.walk(reader, space, query, group, members, size):
            settled = _push_and_score(reader, space, query, group)
        is_poor = settled == _NO_LANES or group.top > group_limits.MAX_USEFUL_NODES
        frontier.keep_only(group, int64(1))
        if settled:
            thresholds = contenders.thresholds_of(query, group)
            for lane in range(size):
                if settled >> lane & 1:
                    contenders.rank(space, query, group, lane, lanes.lane_of(thresholds, lane))
                    kept_rows.keep(space, kept_rows.place(rows, start + lane), twins[start + lane])
        poor_lead += 1 if is_poor else -1
        if poor_lead >= group_limits.MAX_POOR_LEAD:
            return


@helper
def _push_and_score(reader: ReaderRecord, space: Space, query: Query, group: Group) -> int:
    """Leave the contenders with their scores. Return a bit for each lane that they settle."""
    tolerance, never = lanes.filled(query.tolerance), lanes.filled(np.inf)
    least = lanes.scaled(tolerance, group_limits.MIN_THRESHOLD)
    aims = slacks = thresholds = lanes.scaled(tolerance, group_limits.FIRST_SLACK)
    too_coarse = _NO_LANES
    for _ in range(2):
        if not pushes.push_back(reader, space, query, group, aims):
            return _NO_LANES
        contenders.make_bounds(reader, query, group)
        thresholds, slacks = contenders.thresholds_of(query, group), pushes.slacks_left(query, group)
        aims = lanes.plus(tolerance, lanes.scaled(thresholds, limits.CONTENDER_SHARE))
        aims = lanes.smaller(aims, lanes.scaled(tolerance, group_limits.MAX_SLACK))
        hopes = lanes.plus(thresholds, lanes.scaled(slacks, group_limits.USUAL_LOSS))
        aims = lanes.where_above(hopes, least, aims, never)
        too_coarse = lanes.above(slacks, lanes.scaled(aims, limits.CLOSE_ENOUGH))
        if not too_coarse:
            break
    settled = lanes.above(thresholds, least) & ~too_coarse
    bars, rates = _bars_and_rates(query, group, settled, thresholds, slacks)
    if not (
        settled
        and contenders.choose(reader, group, bars)
        and candidates.find_losses(reader, space, group, rates)
    ):
        return _NO_LANES
    # The slack is an estimate. Where a candidate has lost more, so may a vertex that is no candidate.
    losses = contenders.add_losses(query, group)
    return settled & ~lanes.above(losses, lanes.scaled(slacks, limits.CLOSE_ENOUGH))


@inline
def _bars_and_rates(
    query: Query, group: Group, wanted: int, thresholds: Lanes, slacks: Lanes
) -> tuple[Lanes, Lanes]:
    """The bound above which a vertex is a lane's contender, and how closely the lane needs them scored."""
    bars, rates = lanes.filled(np.inf), lanes.filled(0.0)
    for lane in range(lanes.COUNT):
        if wanted >> lane & 1:
            threshold, slack = lanes.lane_of(thresholds, lane), lanes.lane_of(slacks, lane)
            lead = max(group_limits.USUAL_LOSS * slack, slack - limits.CLOSE_ENOUGH * query.tolerance)
            bars = lanes.with_lane(bars, lane, threshold - lead)
            rates = lanes.with_lane(rates, lane, candidates.rate_for(query, group, lane, threshold, slack))
    return bars, rates
