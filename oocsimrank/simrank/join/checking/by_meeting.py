"""Decides candidates by the paper's adaptive first-meeting test (section 4.3), which needs no index.

A sample is c^(first meeting time), in [0, c]. By Hoeffding's inequality a mean of R samples is off by d one
way with probability at most exp(-2 R d^2 / c^2). The test looks each time the samples have doubled, and
look j is allowed 1 / (j (j + 1)) of the failure probability, which sums to the whole.
"""

import math

import numpy as np

from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.simrank.join.checking.cases import Verdicts
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import inclusive_threshold
from oocsimrank.simrank.walks.independent_walks import MeetingSampler

_FIRST_SAMPLES = 32  # fewer could decide no pair
_MAX_SAMPLES_AT_ONCE = 1 << 16  # of one pair: 2 MiB, which any thread can spare


def decide_by_meeting(
    sampler: MeetingSampler, candidates: Records, settings: JoinSettings, error: float
) -> Verdicts:
    """The test of a candidate ends once its side of the threshold is known, or its score to the `error`."""
    threshold = np.float32(inclusive_threshold(settings.threshold))
    sums, counts = np.zeros(len(candidates)), np.ones(len(candidates))
    undecided, taken, look, is_known = np.arange(len(candidates)), 0, 0, False
    while len(undecided) and not is_known and taken != settings.max_samples:
        look += 1
        spread = sampler.decay**2 * math.log(look * (look + 1) / settings.failure_probability) / 2
        enough = max(taken + 1, math.ceil(spread / error**2))
        total = min(settings.max_samples or enough, enough, max(_FIRST_SAMPLES, 2 * taken))
        ends = candidates["source"][undecided], candidates["target"][undecided]
        for first in range(taken, total, _MAX_SAMPLES_AT_ONCE):
            sums[undecided] += sampler.sums(*ends, range(first, total)[:_MAX_SAMPLES_AT_ONCE])[:, 0]
        counts[undecided] = taken = total
        undecided = undecided[np.abs(sums[undecided] / taken - threshold) < math.sqrt(spread / taken)]
        is_known = taken == enough
    unsure = np.zeros(len(candidates), bool)
    unsure[undecided] = not is_known
    return Verdicts((sums / counts >= threshold) * threshold, unsure)
