"""A normalized top k, where pushes alone are not cheap.

The slack is divided by a vertex's norm, so to rule out every hub it must be far below the k-th score. That is
soon reached where walks stay near their source. Where they mix, it would take sweeps over most of the graph.
The search then stops at a slack that suits the other vertices, scores the likeliest hubs, and warns.
"""

import numpy as np
from numba import boolean, float64, int64

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import row_keys
from oocsimrank.simrank.query.baseline import NO_CAP
from oocsimrank.simrank.query.contenders import score_contenders
from oocsimrank.simrank.query.push import Effort
from oocsimrank.simrank.query.push_round import GIVEN_UP, NO_LIMIT, contender_slack, push_round
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord


@inline
def push_and_score(reader: ReaderRecord, space: Space, query: Query, cheap_slack: float) -> None:
    norm = space.source_norm
    fine = query.tolerance * norm * query.least_norm  # the slack at which pushes alone meet the error
    slack = cheap_slack if cheap_slack else contender_slack(query, space.near.heaviest[1] / norm) * norm
    max_work, is_last = limits.MAX_NORMALIZED_WORK + space.vertices, False  # any one list must fit
    best_stop, threshold, reached, work = int64(0), float64(0.0), float64(0.0), int64(-1)
    while True:
        effort = Effort(slack, slack, boolean(False), boolean(True), max_work, NO_LIMIT, NO_CAP)
        began = space.work
        pushed = push_round(reader, space, query, effort, reached)
        is_last |= pushed[0] == GIVEN_UP
        if pushed[0] != GIVEN_UP:
            best_stop, threshold, work = pushed[0], pushed[1], space.work - began
            reached = row_keys.certain_threshold(reader, space, query, best_stop, threshold)
        elif work < 0:  # there must be some answer
            slack, max_work = limits.BLIND_REFINEMENT * slack, limits.BLIND_REFINEMENT * max_work
            continue
        missing, max_work = space.slack, limits.MAX_NORMALIZED_WORK
        aim = min(contender_slack(query, threshold), max(threshold, limits.MIN_RANKED_SCORE)) * norm
        is_aim_met = missing <= limits.CLOSE_ENOUGH * aim
        # Below this slack, no vertex without a key can be among the best.
        likely = np.sqrt(threshold * reached)  # they differ only where norms are rough
        decisive = (likely + limits.CLOSE_ENOUGH * query.tolerance) * query.least_norm * norm
        goal = min(missing / limits.BLIND_REFINEMENT, decisive if is_aim_met else aim)
        is_last |= missing <= fine or _is_out_of_reach(reader, space, threshold, work, goal)
        if (is_aim_met or is_last) and score_contenders(
            reader, space, query, best_stop, threshold, is_last, work
        ):
            return
        if is_last:
            space.shortfall = max(space.shortfall, missing / fine * query.tolerance * (missing > fine))
            row_keys.keep_best(space, query, best_stop)
            return
        # Equal steps, so that the last and costliest round is no finer than it must be.
        rounds = np.ceil(np.log(missing / goal) / np.log(limits.REFINEMENT))
        slack = missing * (goal / missing) ** (1.0 / rounds) / (limits.EVEN_LOSS * limits.CUT_OFF_SHARE)


@inline
def _is_out_of_reach(reader: ReaderRecord, space: Space, threshold: float, work: int, goal: float) -> bool:
    """Whether the last round ranks well enough, and pushes with the slack `goal` would pass their limit."""
    all_lists = reader.out_ids.chunks * pages.IDS_PER_CHUNK + limits.LIST_WORK * space.vertices
    return (
        space.slack <= limits.CLOSE_ENOUGH * limits.CONTENDER_SHARE * threshold * space.source_norm
        and work > limits.MIN_FORECAST_WORK
        and space.near.steps * all_lists > limits.SMALL_GRAPH_WORK
        and work * (space.slack / goal) ** limits.WORK_POWER > limits.MAX_NORMALIZED_WORK
    )
