"""Decides and scores candidates by the series, giving each only the mass it needs.

That is little if it is clearly below the threshold, enough for the error if it is to be printed, and more
while the threshold lies within its noise. Where the same vertices recur in many pairs, sketches do the
sums; elsewhere the index's swarms do, with a walker on each end of a pair.
"""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.join.filter import Bounds
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.join.sketches import MAX_SKETCH_MASS, Estimates, Sketcher
from oocsimrank.simrank.scores import PairArray, inclusive_threshold
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, pair_estimates

Floats = npt.NDArray[np.float32]

_NOISE_SHARE = 0.5
"""Of the tolerance, the noise that a printed score may have. The walks overstate theirs about twofold."""
_ROUNDING = 1e-4
_HIDDEN = 4.0
"""Two walks of mass m that do not meet have hardly missed more than this over m squared."""
_MAX_GROWTH = 16
_SKETCH_GROWTH = 4
_BATCH = 1 << 16

_CASE = np.dtype([("pair", np.uint32), ("aim", np.float32), ("mass", np.float32)])
"""A pair that is still open, the noise that its next walk aims for, and that walk's mass."""


class BySeries:
    """Both methods take pairs whose `score` is their lower bound."""

    def __init__(
        self, walks: Sketcher | BatchedWalks, settings: JoinSettings, bounds: Bounds, tolerance: float
    ) -> None:
        self._walks, self._bounds, self._threshold = (
            walks,
            bounds,
            np.float32(inclusive_threshold(settings.threshold)),
        )
        self._sketching = isinstance(walks, Sketcher)
        self._deviations = NormalDist().inv_cdf(1 - min(0.3, settings.failure_probability))
        self._score_noise = _NOISE_SHARE * tolerance
        self._most_mass = MAX_SKETCH_MASS if self._sketching else MAX_MASS / 2
        self._most_samples = settings.max_samples

    def reach(self, pairs: PairArray) -> npt.NDArray[np.bool_]:
        def needed_noise(scores: Floats) -> Floats:
            """No less than a printed score has: below that, the error in D is the larger."""
            return np.maximum(self._score_noise, abs(scores - self._threshold) / self._deviations)

        # Most pairs end up just above their lower bound, so that says roughly what will be needed.
        aims = 2 * self._score_noise if self._sketching else needed_noise(pairs["score"]) * np.float32(0.7)
        return (
            self._refine(pairs, aims, needed_noise, min(self._most_mass, self._most_samples))
            >= self._threshold
        )

    def scores(self, pairs: PairArray) -> Floats:
        return self._refine(
            pairs, self._score_noise, lambda found: np.full_like(found, self._score_noise), self._most_mass
        )

    def _refine(
        self,
        pairs: PairArray,
        aims: Floats | float,
        needed_noise: Callable[[Floats], Floats],
        most_mass: float,
    ) -> Floats:
        scores, cases = np.empty(len(pairs), np.float32), np.empty(len(pairs), _CASE)
        cases["pair"], cases["aim"] = np.arange(len(pairs), dtype=np.uint32), aims
        cases["mass"] = np.minimum(most_mass, self._least_mass(cases["aim"]))
        while len(cases):
            reopened, done = [], 0
            for found, noises in self._estimates(pairs, cases):
                batch, done = cases[done : done + len(found)], done + len(found)
                scores[batch["pair"]] = found = self._within_bounds(found, pairs["score"][batch["pair"]])
                needed = needed_noise(found)
                # A walk that aimed for much more noise was too light and short to show what it missed.
                again = ((noises > needed) | (batch["aim"] > 1.5 * needed)) & (batch["mass"] < most_mass)
                reopened.append(self._heavier(batch[again], noises[again], needed[again], most_mass))
            cases = np.concatenate(reopened)
        return scores

    def _within_bounds(self, found: Floats, lows: Floats) -> Floats:
        found = np.where(found < lows * (1 + _ROUNDING), lows, found)  # the bound is exact to more digits
        return np.minimum(found, self._bounds.ceilings(lows))

    def _least_mass(self, aims: Floats) -> Floats:
        """Sketches start heavier, since each serves many pairs."""
        return np.maximum(
            np.sqrt(_HIDDEN / aims) * (2 if self._sketching else 1), 4 / math.sqrt(self._bounds.decay)
        )

    def _heavier(self, cases: Any, noises: Floats, needed: Floats, most_mass: float) -> Any:
        if self._sketching:  # only sketches of one mass can be shared, so all pairs go in step
            cases["aim"] /= _SKETCH_GROWTH
            cases["mass"] *= _SKETCH_GROWTH
        else:
            cases["aim"] = np.minimum(cases["aim"], needed)
            cases["mass"] *= np.clip(1.3 * (noises / needed) ** 2, 1, _MAX_GROWTH)
            cases["mass"] = np.maximum(cases["mass"], self._least_mass(cases["aim"]))
        cases["mass"] = np.minimum(most_mass, cases["mass"])
        return cases

    def _estimates(self, pairs: PairArray, cases: Any) -> Iterator[Estimates]:
        """Scores and noises for the cases, in order, a batch at a time."""
        if isinstance(self._walks, Sketcher):
            steps = steps_within(self._bounds.decay, self._score_noise / 2)
            yield self._walks.estimate(pairs.take(cases["pair"]), int(cases["mass"][0]), steps)
            return
        batches = (cases[first : first + _BATCH] for first in range(0, len(cases), _BATCH))
        for tallies in self._walks.run(self._starts(pairs.take(batch["pair"]), batch) for batch in batches):
            scores, noises = np.empty((2, len(tallies)), np.float32)
            pair_estimates(tallies, scores, noises)
            yield scores, noises

    def _starts(self, pairs: PairArray, cases: Any) -> Any:
        starts = np.empty(len(pairs), WALK_REQUEST)
        starts["first"], starts["second"], starts["mass"] = pairs["source"], pairs["target"], cases["mass"]
        starts["steps"] = np.maximum(2, np.ceil(np.log(cases["aim"] / 2) / math.log(self._bounds.decay)) - 1)
        return starts
