"""Checks candidates with a walker on each end of a pair, millions at a time, in sweeps over the graph."""

import math

import numpy as np

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s, Records
from oocsimrank.simrank.join.checking.cases import (
    MARGIN,
    Mask,
    Masses,
    Rules,
    Verdicts,
    deciding_error,
    judge,
    open_cases,
)
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, pair_variance

MASSES = Masses(unseen_score=4.0, least_growth=1.0, most_growth=16.0, most_mass=MAX_MASS / 2)
"""A light walk measures its standard error too roughly to justify more growth."""

_BATCH = 1 << 16  # keeps the temporary arrays in the processor's cache


class ByBatchedWalks:
    def __init__(self, walks: BatchedWalks, rules: Rules, decay: float) -> None:
        self._walks, self._rules, self._decay = walks, rules, decay

    def verdicts(self, candidates: Records, undecided: Mask) -> Verdicts:
        cases = open_cases(undecided, 0.0)
        _set_first_masses(self._rules, self._decay, candidates, cases)
        while len(places := np.flatnonzero(cases["mass"])):
            batches, done = (places[first : first + _BATCH] for first in range(0, len(places), _BATCH)), 0
            requests = (self._requests(candidates.take(batch), cases.take(batch)) for batch in batches)
            for statistics in self._walks.run(requests):
                _judge_walks(self._rules, candidates, cases, places[done:], statistics)
                done += len(statistics)
        return Verdicts(cases["score"], cases["unsure"])

    def _requests(self, candidates: Records, cases: Records) -> Records:
        requests = np.empty(len(candidates), WALK_REQUEST)
        requests["first"], requests["second"] = candidates["source"], candidates["target"]
        # A change in the last bit of the mass is enough for a repeat to have draws of its own.
        requests["mass"] = (cases["mass"].view(np.int32) - cases["repeats"]).view(np.float32)
        requests["steps"] = self._steps(cases["mass"])
        return requests

    def _steps(self, masses: Float32s) -> Float32s:
        """What they leave out is half of what walks of these masses may miss anyway."""
        errors = np.maximum(self._rules["score_error"], MASSES.unseen_score / masses**2)
        return np.maximum(2, np.ceil(np.log(errors / 2) / math.log(self._decay)) - 1)


@kernel
def _set_first_masses(rules: Rules, decay: float, candidates: Records, cases: Records) -> None:
    for i in range(len(cases)):
        case, error = cases[i], deciding_error(rules, candidates[i].lower)
        mass = MARGIN * np.sqrt(rules.unseen_score / (error if case.undecided else rules.score_error))
        least = 4.0 / np.sqrt(decay)  # so that four walkers take the first step
        case.mass = min(rules.max_samples, max(mass, least))


@kernel
def _judge_walks(
    rules: Rules, candidates: Records, cases: Records, places: Int64s, statistics: Records
) -> None:
    for i in range(len(statistics)):
        walk, place = statistics[i], places[i]
        judge(rules, candidates[place], cases[place], walk.numerator / walk.denominator, pair_variance(walk))
