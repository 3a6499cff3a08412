"""Decides and scores candidates by the series, giving each only the mass it needs.

That is little if it is clearly below the threshold, enough for the error if it is to be printed, and more
while the threshold lies within its noise. Where the same vertices recur in many pairs, sketches do the
sums; elsewhere the index's swarms do, with a walker on each end of a pair.
"""

import math
from statistics import NormalDist

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.join.filter import Bounds
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.join.sketches import MOST_SKETCH_MASS, Estimates, Sketcher
from oocsimrank.simrank.scores import Pairs, with_ties
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.swarm import Swarms
from oocsimrank.simrank.swarm_state import START
from oocsimrank.simrank.swarm_tally import MOST_MASS, pair_estimates

Floats = npt.NDArray[np.float32]

_NOISE_SHARE = 0.65
"""Of the tolerance, the noise that a printed score may have. The walks overstate theirs about twofold."""
_CLOSE_CALL_SHARE = 0.8
"""Of that, what a pair at the threshold is refined to. Below it, the error in D is the larger."""
_ROUNDING = 1e-4
_HIDDEN = 4.0
_MOST_GROWTH = 16
_SKETCH_GROWTH = 4
_BATCH = 1 << 16


class BySeries:
    def __init__(
        self, walks: Sketcher | Swarms, settings: JoinSettings, bounds: Bounds, tolerance: float
    ) -> None:
        self._walks, self._bounds, self._threshold = walks, bounds, np.float32(with_ties(settings.threshold))
        self._deviations = NormalDist().inv_cdf(1 - min(0.3, settings.failure_probability))
        self._score_noise = _NOISE_SHARE * tolerance
        self._most_mass = min(
            MOST_SKETCH_MASS if isinstance(walks, Sketcher) else MOST_MASS / 2, settings.max_samples
        )

    def scores(self, pairs: Pairs, deciding: bool, scoring: bool) -> Floats:
        """Scores for pairs whose `score` is their lower bound.

        With `deciding`, good enough to tell each from the threshold. With `scoring`, within the tolerance for
        those that reach it, or for all if there is nothing to decide.
        """
        lows, scores = pairs["score"], pairs["score"].copy()

        def needed_noise(lows: Floats, scores: Floats, deviations: float) -> Floats:
            printed = scoring & ((scores >= self._threshold) | (not deciding))
            to_decide = np.maximum(
                _CLOSE_CALL_SHARE * self._score_noise, abs(scores - self._threshold) / deviations
            )
            return np.minimum(
                np.where(printed, self._score_noise, 1),
                np.where(deciding & (lows < self._threshold), to_decide, 1),
            ).astype(np.float32)

        # Most pairs end up just above their lower bound, so that says roughly what will be needed.
        aims = needed_noise(lows, scores, self._deviations + 1)
        sketching = isinstance(self._walks, Sketcher)
        if sketching:  # only sketches of one mass can be shared, so all pairs go in step
            aims[:] = self._score_noise
        masses = self._least_mass(aims / 4 if sketching else aims)
        open_cases = np.arange(len(pairs))
        while len(open_cases):
            found, noises = self._estimate(pairs.take(open_cases), masses, aims)
            low = lows[open_cases]
            found = np.where(found < low * (1 + _ROUNDING), low, found)  # the bound is exact to more digits
            scores[open_cases] = found = np.clip(
                found, low, np.minimum(self._bounds.decay, low + self._bounds.slack)
            )
            needed = needed_noise(low, found, self._deviations)
            # A walk that aimed for much more noise was too light and too short to show all that it missed.
            again = ((noises > needed) & (masses < self._most_mass)) | (aims > 1.5 * needed)
            open_cases, aims = open_cases[again], np.minimum(aims, needed)[again]
            growth = (
                _SKETCH_GROWTH if sketching else np.clip(1.3 * (noises / needed)[again] ** 2, 1, _MOST_GROWTH)
            )
            masses = np.minimum(
                self._most_mass, np.maximum(masses[again] * growth, self._least_mass(aims))
            ).astype(np.float32)
        return scores

    def _least_mass(self, aims: Floats) -> Floats:
        """The mass at which a pair of walks that does not meet has hardly missed more than the aim."""
        return np.minimum(
            self._most_mass, np.maximum(np.sqrt(_HIDDEN / aims), 4 / math.sqrt(self._bounds.decay))
        ).astype(np.float32)

    def _estimate(self, pairs: Pairs, masses: Floats, aims: Floats) -> Estimates:
        if isinstance(self._walks, Swarms):
            return self._by_swarms(self._walks, pairs, masses, aims)
        return self._walks.estimate(
            pairs, int(masses[0]), steps_within(self._bounds.decay, self._score_noise / 2)
        )

    def _by_swarms(self, swarms: Swarms, pairs: Pairs, masses: Floats, aims: Floats) -> Estimates:
        starts = np.empty(len(pairs), START)
        starts["first"], starts["second"], starts["mass"] = pairs["source"], pairs["target"], masses
        starts["steps"] = np.maximum(2, np.ceil(np.log(aims / 2) / math.log(self._bounds.decay)) - 1)
        scores, noises, done = np.empty_like(masses), np.empty_like(masses), 0
        for tallies in swarms.run(starts[first : first + _BATCH] for first in range(0, len(starts), _BATCH)):
            pair_estimates(tallies, scores[done:], noises[done:])
            done += len(tallies)
        return scores, noises
