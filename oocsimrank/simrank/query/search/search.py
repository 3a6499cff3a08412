"""The one loop that makes a row of scores, for one source or for a group of them in lanes.

    walk from the source until its noise is within the tolerance
    aim at a slack within the tolerance
    while the work so far and the effort are less than sweeps would take:
        push the walk back, which gives each score a lower bound, and the slack that it may lack
        if that far exceeds the last push, and the effort: aim at a wider slack, double the effort, and go on
        threshold = the k-th best bound, or the least score that is wanted
        a vertex is open if it may reach the threshold, and its slack is too wide to ignore
        if the ranking needs a quieter walk, and the slack is narrow enough or about to be: walk again
        if the slack is too wide, or the walk is new: aim at a narrower slack, and go on
        if too many are open: aim at half the slack, double the effort, and go on
        score the open vertices by their own walks, and return
        if that exceeds the effort: aim at half the slack, double the effort, and go on
    sweep the whole graph, and return

A group's effort does not grow with its candidates: `pace.py` lets them take as much as all before them.
No limit on work changes an answer. Pushes and candidates' walks each take over where the other is costly.
"""

from collections.abc import Callable

import numpy as np

from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.search.pace import Pace
from oocsimrank.simrank.query.search.push import Residuals, push_back
from oocsimrank.simrank.query.search.score import score_candidates
from oocsimrank.simrank.query.search.select import Found, select
from oocsimrank.simrank.query.search.walk import Seeds, Terms, usual_sampling, walk_within, weigh
from oocsimrank.simrank.query.search.watched import Watched
from oocsimrank.simrank.query.workspace import Context, Floats, OverworkError, RoomFullError, Workspace
from oocsimrank.store.cache import Reader

_LEAST_AIM = 1e-30
"""A lane of a group may have no slack left, and values are divided by its aim."""


class Search:
    """Its methods leave their results in the workspace. One that has run out of room may be called again."""

    def __init__(
        self, reader: Reader, workspace: Workspace, request: Request, seeds: Seeds, pace: Pace
    ) -> None:
        self._reader, self._workspace, self._request, self._seeds = reader, workspace, request, seeds
        self._starts, self._key = range(1, 1 + len(seeds.vertices)), request.key_of(seeds.vertices[0])
        self._pace, self._sampling, self._effort = (
            pace,
            usual_sampling(request, pace.walkers),
            limits.FIRST_EFFORT,
        )
        self._spent, self._earlier, self._pushed, self._is_first = 0, 0, 0, True
        first = (
            [request.least],
            [limits.NOISE_SHARE * request.tolerance],
            [limits.SLACK_SHARE * request.tolerance * pace.slack],
        )
        self._known, self._noise, self._aim = np.array(first, np.float32).repeat(workspace.lanes, axis=1)
        """For each lane: what its threshold surely reaches, its walk's noise, and the slack to push for."""

    def locally(self, watched: Watched, max_work: int, advance: Callable[[float], None]) -> Found:
        """Raise an OverworkError once the next round might bring the work above `max_work`."""
        context, terms, self._earlier = self._begin(), None, self._spent
        while (left := max_work - self.work) >= self._effort:
            advance(max_work - left - self._spent)
            self._spent = max_work - left
            terms = terms or self._walk(context, left)
            began, pace, is_first = self.work, self._pace, self._is_first
            if not (pushed := self._push(context, terms, left)):
                if is_first:
                    pace.learn(np.inf, 0)
                continue
            (sums, residuals), most = pushed, pace.most_candidates(self._effort, self.work)
            work, slack = self.work - began, residuals.slacks[0]
            threshold, enough, candidates = select(
                context, sums, self._seeds, residuals, self._known, watched, most
            )
            effort = max(self._effort, work)
            quiet = self._quieter_noise(terms, threshold, slack) if candidates else None
            if candidates and quiet is None:
                began, allowed = self.work, min(left, pace.scoring_work(effort, self.work))
                threshold, is_finished = score_candidates(
                    context, candidates, residuals, threshold, self._key, allowed
                )
                if is_first:
                    pace.learn(work, self.work - began if is_finished else np.inf)
                if is_finished:
                    return Found(candidates.kept, threshold)
            goal = enough * (pace.close_aim if len(sums) <= limits.FEW_REACHED * most else limits.SAFE_AIM)
            aim = np.clip(goal, slack / pace.max_narrowing, np.minimum(slack, self._aim) * pace.close_aim)
            if quiet is not None:
                aim = np.minimum(self._aim, goal)
            elif candidates or (slack <= enough).all():  # too many are open
                aim, effort = np.minimum(aim, slack / limits.REFINEMENT), effort * pace.effort_growth
                if is_first and not candidates:
                    pace.learn(work, np.inf)
            if not candidates and (aim <= goal).all():
                quiet = self._quieter_noise(terms, threshold, aim)
            if quiet is not None:
                self._noise, terms = quiet, None
            self._known = np.maximum(self._known, threshold - self._request.tolerance)
            self._aim, self._effort, self._pushed = aim + _LEAST_AIM, effort, work
            self._leave_small_room(sums.stop)
        raise OverworkError

    @property
    def work(self) -> int:
        """All that it has taken."""
        return self._earlier + int(self._workspace.space["work"])

    def _begin(self) -> Context:
        self._workspace.put_nodes(self._starts, self._seeds.vertices, self._seeds.masses)
        return Context(self._reader.record, self._workspace.space, self._request.record)

    def _walk(self, context: Context, effort: int) -> Terms:
        context.space["max_work"] = context.space["work"] + effort
        walked = walk_within(context, self._starts, self._key, self._noise, self._sampling)
        self._sampling = walked.sampling
        return weigh(context, walked.walk, self._noise / walked.sampling.walkers, self._noise * walked.noise)

    def _push(self, context: Context, terms: Terms, left: int) -> tuple[range, Residuals] | None:
        """None if that takes too much, and the next round is then prepared."""
        is_first, self._is_first = self._is_first, False
        effort = min(left, max(self._effort, self._pace.push_effort, limits.PUSH_GROWTH * self._pushed))
        try:
            return push_back(context, terms, self._key, self._aim, effort, self._noise)
        except RoomFullError:
            if self._workspace.large_room is None:
                self._is_first = is_first
                raise
        except OverworkError:
            pass
        self._aim = self._aim * limits.CLOSE_ENOUGH
        if is_first:  # the tolerance is out of reach, so start again from the other end
            self._aim = np.maximum(self._aim, terms.heaviest.max(axis=0) / limits.REFINEMENT)
        else:
            self._effort *= limits.REFINEMENT
        return None

    def _leave_small_room(self, nodes: int) -> None:
        """If a push has filled half of it, since the next would mostly fail near its end."""
        workspace = self._workspace
        if workspace.lanes == 1 and workspace.large_room is None and 2 * nodes > workspace.space["capacity"]:
            raise RoomFullError

    def _quieter_noise(self, terms: Terms, threshold: Floats, slack: Floats) -> Floats | None:
        """What the walk's noise should be for a ranking, unless it is close enough to that."""
        likely = threshold + limits.USUAL_LOSS * slack
        wanted = limits.RANK_WALK_SHARE * np.maximum(likely, limits.MIN_RANKED_SCORE)
        is_noisy = self._request.ranked and (terms.noise > limits.CLOSE_ENOUGH * wanted).any()
        return np.minimum(self._noise, wanted) if is_noisy else None
