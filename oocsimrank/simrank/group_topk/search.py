"""The threshold algorithm of `query.search`, for groups of 16 sources in vector lanes.

A group makes one walk from its sources, a few rounds of pushes, and one walk from all their candidates. A
lane that this does not settle gets no row, and is left to a single query.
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
_MAX_ROUNDS = 3
"""Of pushes: for the thresholds, for the contenders, and a finest one if those are too many."""


@kernel
def search_groups(
    reader: ReaderRecord, space: Space, query: Query, group: Group, twins: Int64s, rows: Int64s
) -> None:
    """Keep a row for those of these least twins that their group settles."""
    frontier.begin(group, space)
    group.walker_share, failures_ahead = group_limits.FIRST_WALKER_SHARE, 0
    for start in range(0, len(twins) - group_limits.MIN_GROUP + 1, lanes.COUNT):
        size, settled = min(lanes.COUNT, len(twins) - start), _NO_LANES
        group.key, members = mix(query.seed, twins[start]), int64(twins.ctypes.data) + 8 * start
        if sources.walk(reader, space, query, group, members, size):
            settled = _push_and_score(reader, space, query, group)
        frontier.keep_only(group, int64(1))
        if settled:
            thresholds = contenders.thresholds_of(query, group)
            for lane in range(size):
                if settled >> lane & 1:
                    contenders.rank(space, query, group, lane, lanes.lane_of(thresholds, lane))
                    kept_rows.keep(space, kept_rows.place(rows, start + lane), twins[start + lane])
        failures_ahead += -1 if settled else 1
        if failures_ahead >= group_limits.MAX_FAILURES_AHEAD:
            return


@helper
def _push_and_score(reader: ReaderRecord, space: Space, query: Query, group: Group) -> int:
    """Leave the contenders with their scores. Return a bit for each lane that they settle."""
    tolerance, never = lanes.filled(query.tolerance), lanes.filled(np.inf)
    least = lanes.scaled(tolerance, group_limits.MIN_THRESHOLD)
    aims = lanes.scaled(tolerance, group_limits.FIRST_SLACK)
    is_finest = False
    for pushed in range(1, _MAX_ROUNDS + 1):
        if not pushes.push_back(reader, space, query, group, aims):
            break
        contenders.make_bounds(reader, query, group)
        thresholds, slacks = contenders.thresholds_of(query, group), pushes.slacks_left(query, group)
        aims = lanes.plus(tolerance, lanes.scaled(thresholds, limits.CONTENDER_SHARE))
        aims = lanes.smaller(aims, lanes.scaled(tolerance, group_limits.MAX_SLACK))
        hopes = lanes.plus(thresholds, lanes.scaled(slacks, group_limits.USUAL_LOSS))
        aims = lanes.where_above(hopes, least, aims, never)
        too_coarse = lanes.above(slacks, lanes.scaled(aims, limits.CLOSE_ENOUGH))
        if too_coarse and pushed == 1:
            continue
        settled = lanes.above(thresholds, least) & ~too_coarse
        if not settled:
            break
        bars, rates = _bars_and_rates(query, group, settled, thresholds, slacks)
        most = frontier.MAX_NODES if is_finest else limits.MAX_CANDIDATES
        are_few = contenders.choose(reader, group, bars, most)
        if are_few and candidates.find_losses(reader, space, group, rates):
            # The slack is an estimate. Where a candidate has lost more, so may a vertex that is no candidate.
            losses = contenders.add_losses(query, group)
            return settled & ~lanes.above(losses, lanes.scaled(slacks, limits.CLOSE_ENOUGH))
        if is_finest:
            break
        # Thousands of vertices nearly tie. With a slack within the error, few of them need be scored.
        aims = lanes.where_above(thresholds, least, lanes.scaled(tolerance, limits.DECISIVE_SLACK), never)
        is_finest = True
    return _NO_LANES


@inline
def _bars_and_rates(
    query: Query, group: Group, wanted: int, thresholds: Lanes, slacks: Lanes
) -> tuple[Lanes, Lanes]:
    """The bound above which a vertex is a lane's contender, and how closely the lane needs them scored."""
    bars, rates = lanes.filled(np.inf), lanes.filled(0.0)
    for lane in range(lanes.COUNT):
        if wanted >> lane & 1:
            threshold, slack = lanes.lane_of(thresholds, lane), lanes.lane_of(slacks, lane)
            rank_lead = group_limits.USUAL_LOSS * slack * (slack > limits.RANK_SHARE * threshold)
            lead = max(rank_lead, slack - limits.CLOSE_ENOUGH * query.tolerance)
            bars = lanes.with_lane(bars, lane, threshold - lead)
            rates = lanes.with_lane(rates, lane, candidates.rate_for(query, group, lane, threshold, slack))
    return bars, rates
