"""Decides and scores candidates by the series, as a sequential test: each gets only the mass that it needs.

That is little if it is clearly off the threshold, more while the threshold lies within its standard error,
and enough for the error if it is to be printed. Where the same vertices recur in many pairs, sketches do the
sums; elsewhere batched walks do, with a walker on each end of a pair.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.simrank.error_budget.join import LOOKS, NOISE_SHARE
from oocsimrank.simrank.join.first_step import estimate_by_first_step
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.join.sketches import MAX_SKETCH_MASS, Estimates, Sketcher
from oocsimrank.simrank.scores import inclusive_threshold
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, pair_estimates

Floats = npt.NDArray[np.float32]
Mask = npt.NDArray[np.bool_]

_WALK_ROUNDING = 1e-4  # relative: a walker's mass has about 15 bits
_UNSEEN_SCORE = 4.0
"""Two walks of mass m that do not meet have hardly missed more than this over m squared."""
_SKETCH_MASS_FACTOR = 2.5  # a sketch starts this much heavier, since it serves many pairs
_SKETCH_GROWTH = 4  # each mass is a pass that sketches every vertex with an open pair
_MAX_GROWTH = 16  # a light walk measures its standard error too roughly to justify more
_GROWTH_MARGIN = 1.3  # so that the next walk seldom misses its target by a hair
_TARGET_MARGIN = 1.5  # a walk meant for a larger error than this was too short to show what it missed
_BATCH = 1 << 16  # keeps the temporary arrays in the processor's cache

_CASE = np.dtype(
    [
        ("pair", np.uint32),
        ("target_error", np.float32),
        ("mass", np.float32),
        ("undecided", bool),
        ("passed", bool),
    ]
)
"""A pair that is still open, the standard error that its next walk is meant for, and that walk's mass."""


class Verdicts(NamedTuple):
    scores: Floats
    """For a pair that was undecided: 0 if it fails, and else the threshold at least."""
    unsure: Mask
    """Where a cap on the walks came before the error was met."""


class BySeries:
    def __init__(
        self, walks: Sketcher | BatchedWalks, settings: JoinSettings, decay: float, tolerance: float
    ) -> None:
        self._walks, self._decay, self._sketching = walks, decay, isinstance(walks, Sketcher)
        self._threshold = np.float32(inclusive_threshold(settings.threshold))
        self._deviations = NormalDist().inv_cdf(1 - settings.failure_probability / LOOKS)
        self._score_error = np.float32(NOISE_SHARE * tolerance)
        self._max_mass = MAX_SKETCH_MASS if self._sketching else MAX_MASS / 2
        self._max_deciding_mass = min(self._max_mass, settings.max_samples)

    def check(self, pairs: Records, undecided: Mask, scoring: bool) -> Verdicts:
        """A verdict rests on the same walks with `scoring` or without, so a count matches the list."""
        verdicts = Verdicts(pairs["score"].copy(), np.zeros(len(pairs), bool))
        cases, scores = np.zeros(len(pairs), _CASE), verdicts.scores
        cases["pair"], cases["undecided"] = np.arange(len(pairs), dtype=np.uint32), undecided
        if self._sketching:
            cases["target_error"] = 2 * self._score_error
        else:  # most pairs end up a little above their lower bound, so that says roughly what will be needed
            cases["target_error"] = np.where(undecided, 0.7 * self._deciding_error(scores), self._score_error)
        cases["mass"] = np.minimum(self._max_deciding_mass, self._min_mass(cases["target_error"]))
        while len(cases):
            reopened, done = [], 0
            for estimates in self._estimates(pairs, cases):
                batch, done = cases[done : done + len(estimates.scores)], done + len(estimates.scores)
                reopened.append(self._judge(pairs.take(batch["pair"]), batch, estimates, verdicts, scoring))
            cases = np.concatenate(reopened)
        return verdicts

    def _judge(
        self, pairs: Records, cases: Records, estimates: Estimates, verdicts: Verdicts, scoring: bool
    ) -> Records:
        """Put what the walks found in `verdicts`, and return the cases that need heavier ones."""
        lower, errors, scores = pairs["score"], estimates.standard_errors, verdicts.scores
        found = np.where(estimates.scores < lower * (1 + _WALK_ROUNDING), lower, estimates.scores)
        found = np.minimum(found, pairs["upper"])

        def is_open(wanted: Mask, needed: Floats | np.float32, max_mass: float) -> Mask:
            rough = wanted & ((errors > needed) | (cases["target_error"] > _TARGET_MARGIN * needed))
            verdicts.unsure[cases["pair"][wanted & (errors > needed) & (cases["mass"] >= max_mass)]] = True
            return rough & (cases["mass"] < max_mass)

        needed = self._deciding_error(found)
        undecided = is_open(cases["undecided"], needed, self._max_deciding_mass)
        judged = cases["undecided"] & ~undecided
        failed = judged & (found < self._threshold)
        cases["passed"] |= judged & ~failed
        found = np.where(cases["passed"], np.maximum(found, self._threshold), found)
        scores[cases["pair"]] = np.where(undecided | failed, 0, found)
        unscored = is_open(~undecided & ~failed & scoring, self._score_error, self._max_mass)
        again = undecided | unscored
        cases = cases[again]
        cases["undecided"] = undecided[again]
        return self._heavier(cases, errors[again], np.where(undecided, needed, self._score_error)[again])

    def _deciding_error(self, scores: Floats) -> Floats:
        """No less than a printed score has: below that, the error in D is the larger."""
        return np.maximum(self._score_error, abs(scores - self._threshold) / np.float32(self._deviations))

    def _min_mass(self, target_errors: Floats) -> Floats:
        factor = _SKETCH_MASS_FACTOR if self._sketching else 1
        return np.maximum(np.sqrt(_UNSEEN_SCORE / target_errors) * factor, 4 / math.sqrt(self._decay))

    def _heavier(self, cases: Records, errors: Floats, needed: Floats) -> Records:
        if self._sketching:  # only sketches of one mass can be shared, so all pairs go in step
            cases["target_error"] /= _SKETCH_GROWTH
            cases["mass"] *= _SKETCH_GROWTH
        else:
            cases["target_error"] = np.minimum(cases["target_error"], needed)
            cases["mass"] *= np.clip(_GROWTH_MARGIN * (errors / needed) ** 2, 1, _MAX_GROWTH)
            cases["mass"] = np.maximum(cases["mass"], self._min_mass(cases["target_error"]))
        cases["mass"] = np.minimum(
            cases["mass"], np.where(cases["undecided"], self._max_deciding_mass, self._max_mass)
        )
        return cases

    def _estimates(self, pairs: Records, cases: Records) -> Iterator[Estimates]:
        """Those of the cases, in order, a batch at a time."""
        if isinstance(self._walks, Sketcher):
            steps, found = (
                steps_within(self._decay, float(self._score_error) / 2),
                np.empty((2, len(cases)), np.float32),
            )
            first_mass = self._min_mass(np.array(2 * self._score_error))
            for mass in np.unique(cases["mass"]):  # one, unless --max-samples holds some pairs back
                chosen = cases["mass"] == mass
                # The first pass is light, and there most pairs are done sooner without their in-neighbours.
                estimate = (
                    estimate_by_first_step if mass > _SKETCH_GROWTH / 2 * first_mass else Sketcher.estimate
                )
                found[:, chosen] = estimate(self._walks, pairs.take(cases["pair"][chosen]), int(mass), steps)
            for first in range(0, len(cases), _BATCH):
                yield Estimates(*found[:, first : first + _BATCH])
            return
        batches = (cases[first : first + _BATCH] for first in range(0, len(cases), _BATCH))
        for statistics in self._walks.run(
            self._requests(pairs.take(batch["pair"]), batch) for batch in batches
        ):
            estimates = Estimates(*np.empty((2, len(statistics)), np.float32))
            pair_estimates(statistics, *estimates)
            yield estimates

    def _requests(self, pairs: Records, cases: Records) -> Records:
        requests = np.empty(len(pairs), WALK_REQUEST)
        requests["first"], requests["second"], requests["mass"] = (
            pairs["source"],
            pairs["target"],
            cases["mass"],
        )
        requests["steps"] = np.maximum(
            2, np.ceil(np.log(cases["target_error"] / 2) / math.log(self._decay)) - 1
        )
        return requests
