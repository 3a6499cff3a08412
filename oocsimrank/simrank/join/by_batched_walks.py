"""Checks candidates with a walker on each end of a pair, millions at a time, in sweeps over the graph."""

import math

import numpy as np

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.simrank.join.sequential_test import Rules, judge
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.walk_statistics import standard_error

_BATCH = 1 << 16  # keeps the temporary arrays in the processor's cache


class ByBatchedWalks:
    def __init__(self, walks: BatchedWalks, rules: Rules, decay: float) -> None:
        self._walks, self._rules, self._decay = walks, rules, decay

    def close_cases(self, pairs: Records, cases: Records) -> None:
        places = np.arange(len(cases))
        while len(places):
            batches, done = (places[first : first + _BATCH] for first in range(0, len(places), _BATCH)), 0
            for statistics in self._walks.run(
                self._requests(pairs.take(batch), cases.take(batch)) for batch in batches
            ):
                _judge_walks(self._rules, pairs, cases, places[done:], statistics)
                done += len(statistics)
            places = np.flatnonzero(cases["mass"])

    def _requests(self, pairs: Records, cases: Records) -> Records:
        requests = np.empty(len(pairs), WALK_REQUEST)
        requests["first"], requests["second"] = pairs["source"], pairs["target"]
        requests["mass"] = cases["mass"]
        steps = np.ceil(np.log(cases["target_error"] / 2) / math.log(self._decay)) - 1
        requests["steps"] = np.maximum(2, steps)
        return requests


@kernel
def _judge_walks(rules: Rules, pairs: Records, cases: Records, places: Int64s, statistics: Records) -> None:
    for i in range(len(statistics)):
        walk, case = statistics[i], cases[places[i]]
        error = standard_error(walk, walk.denominator)
        case.score, case.variance = walk.numerator / walk.denominator, error * error
        judge(rules, pairs[places[i]], case)
