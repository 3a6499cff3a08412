"""One source's best scores, or all of them: a threshold algorithm over pushes and candidates' walks.

Pushes give lower bounds that are short by a known slack. If that is small enough, they are the answer.
Otherwise the k-th best of them is a threshold: a vertex belongs to the top k only if its bound and the slack
together reach it. Once the slack is well below the threshold these candidates are few, and are scored by
their own walks. So the pushes are only as fine as the k-th score is small, and hardly enter a hub's list.
With weights the pushes are also capped, as `baseline` describes.
"""

import numpy as np
from numba import boolean, float64, int64

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import baseline, contenders, normalized_search, push, row_keys, source_walk
from oocsimrank.simrank.query.baseline import NO_CAP, Cap
from oocsimrank.simrank.query.push import Effort
from oocsimrank.simrank.query.push_round import GIVEN_UP, NO_LIMIT, contender_slack, push_round
from oocsimrank.simrank.query.request import WHOLE_ROW, Query
from oocsimrank.simrank.query.workspace import Space, entry
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord


class NeedsScoringError(Exception):
    """Raised by the copy of a kernel that was compiled without candidates' walks, which is half the size."""


@inline
def search(reader: ReaderRecord, space: Space, query: Query, can_score: bool | None) -> None:
    """Put the row of the walk `near` on the stack, from `row_first` to `row_stop`. Its step 0 must be set.

    A top k is rounded and in order, unless rough norms are still to be refined. The source is a vertex like
    any other.
    """
    if query.count < WHOLE_ROW and _has_enough_siblings(reader, space, query):
        return
    is_done, cheap_slack = _push_alone(reader, space, query)
    if is_done:
        return
    if can_score is None:
        raise NeedsScoringError
    if query.listed and contenders.score_listed(reader, space, query):
        return
    if query.normalized and query.count < WHOLE_ROW:
        normalized_search.push_and_score(reader, space, query, cheap_slack)
    else:
        _push_and_score(reader, space, query, cheap_slack)


@inline
def _has_enough_siblings(reader: ReaderRecord, space: Space, query: Query) -> bool:
    """Sole followers of one vertex score c, which nothing exceeds, so k of them are a top k."""
    walk = space.near
    source = int64(entry(space, walk.first).vertex)
    if walk.ends[0] - walk.first > 1 or pages.read_byte(reader.in_degrees, source) != 1:
        return False
    parent = pages.read_id(reader.in_ids, pages.read_word(reader.in_offsets, source))
    push.push_to_sole_followers(
        reader, space, query, parent, query.decay, push.max_ties(reader, space, query)
    )
    walk.steps = 0
    row_keys.collect(reader, space, query, float64(0.0), float64(0.0))
    space.row_stop, threshold = row_keys.rank(space, query, query.count)
    return threshold > 0.0


@inline
def _push_alone(reader: ReaderRecord, space: Space, query: Query) -> tuple[bool, float]:
    """Meet the error, and settle a ranking, by pushes if that is cheap or if every score is wanted.

    Return whether they did, and otherwise the finest slack that was cheap, or 0.
    """
    scale, is_top_k = space.source_norm * query.least_norm, query.count < WHOLE_ROW
    max_work = max_list = NO_LIMIT
    if is_top_k or query.listed:
        max_work = limits.CHEAP_NORMALIZED_WORK if query.normalized else limits.CHEAP_WORK
    if is_top_k or query.listed or query.least > 0.0:
        max_list = limits.HUB_LIST
    slack, cheap_slack, walked, walk_aim = query.tolerance * scale, 0.0, np.inf, query.tolerance
    while True:
        if walked > limits.CLOSE_ENOUGH * walk_aim:
            walked = walk_aim
            space.shortfall = source_walk.walk_for(
                reader, space, query, space.near, space.source_norm, walked
            )
        effort = Effort(
            slack, limits.CUT_OFF_SHARE * slack, boolean(False), boolean(False), max_work, max_list, NO_CAP
        )
        space.row_stop = 0
        best_stop, threshold = push_round(reader, space, query, effort, float64(0.0))
        if best_stop == GIVEN_UP:
            return False, cheap_slack
        ranked_score = max(threshold, limits.MIN_RANKED_SCORE)
        aim, walk_aim = limits.RANK_SHARE * ranked_score * scale, limits.RANK_WALK_SHARE * ranked_score
        excess = max(space.slack / aim, space.list_slack / aim, walked / walk_aim)
        if not is_top_k or excess <= limits.CLOSE_ENOUGH:
            row_keys.keep_best(space, query, best_stop)
            return True, slack
        cheap_slack, slack = slack, min(slack, max(aim, slack / limits.REFINEMENT))


@inline
def _push_and_score(reader: ReaderRecord, space: Space, query: Query, cheap_slack: float) -> None:
    """Push no more finely than leaves few contenders, and score those."""
    norm, is_top_k = space.source_norm, query.count < WHOLE_ROW
    fine = query.tolerance * norm * query.least_norm  # the slack at which pushes alone meet the error
    guess = space.near.heaviest[1] if is_top_k else query.least
    slack = last_slack = cheap_slack if cheap_slack else contender_slack(query, guess) * norm
    max_work, is_finest, is_coarse = NO_LIMIT, cheap_slack > 0.0, cheap_slack == 0.0 and not query.normalized
    best_stop, threshold, was_coarse = int64(0), float64(0.0), is_coarse
    cap = Cap(limits.FIRST_CAP, boolean(True), threshold)
    may_cap = is_top_k and neighbours.is_weighted(reader) and baseline.can_rank(query, guess)
    while True:
        has_cap, began = may_cap and is_coarse and max_work == NO_LIMIT, space.work
        space.row_stop = best_stop if has_cap else space.row_stop
        effort = Effort(
            slack, slack, is_coarse, boolean(False), max_work, NO_LIMIT, cap if has_cap else NO_CAP
        )
        pushed = push_round(reader, space, query, effort, threshold)
        if pushed[0] == GIVEN_UP:
            slack, is_coarse, is_finest = last_slack, was_coarse, True
        else:
            best_stop, threshold = pushed
        missing, aim = max(space.slack, space.list_slack), contender_slack(query, threshold) * norm
        cap = Cap(cap.values, cap.is_excess or not space.baseline, threshold)
        if space.baseline:
            can_score = cap.is_excess and baseline.can_rank(query, threshold)
            if can_score and contenders.score_contenders(
                reader, space, query, best_stop, threshold, boolean(False), space.work - began
            ):
                return
            (cap, slack), is_finest = baseline.next_round(space, query, cap, slack, aim), False
            continue
        is_ranked = not is_top_k or missing <= limits.RANK_SHARE * threshold
        if is_ranked and (missing < fine or (missing == fine and not is_coarse)):
            break
        # The error needs the aim. A ranking also gains from a slack below the threshold, if that is cheap.
        is_needed = missing > limits.CLOSE_ENOUGH * aim
        if is_top_k and not is_needed:
            aim = min(aim, max(threshold, limits.MIN_RANKED_SCORE))
        last_slack, was_coarse = slack, is_coarse
        is_aim_met = is_finest or missing <= limits.CLOSE_ENOUGH * aim
        # Work grows faster than the slack falls, so after a costly round it pays to score more contenders.
        is_costly = is_coarse and space.work - began > limits.COSTLY_WORK
        is_last = is_aim_met and ((slack <= fine and not is_coarse) or (is_finest and query.normalized != 0))
        if (is_aim_met or is_costly) and contenders.score_contenders(
            reader, space, query, best_stop, threshold, is_last, space.work - began
        ):
            return
        if is_aim_met:
            if is_last:
                space.shortfall = max(space.shortfall, missing / fine * query.tolerance * (slack > fine))
                break
            is_coarse &= slack > fine
            floor = limits.DECISIVE_SLACK * fine if is_top_k and slack > limits.CLOSE_ENOUGH * fine else fine
            slack, is_finest, is_needed = max(floor, min(slack, missing) / limits.REFINEMENT), False, True
        else:
            finest = slack / limits.REFINEMENT
            if is_coarse and missing > limits.BLIND_REFINEMENT * threshold:
                finest = min(slack, missing) / limits.BLIND_REFINEMENT
            slack = max(min(aim, slack / limits.CLOSE_ENOUGH), finest)
        max_work = NO_LIMIT if is_needed else limits.MAX_RANKING_WORK
    space.row_stop = best_stop
