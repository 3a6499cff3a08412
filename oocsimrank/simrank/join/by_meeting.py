"""Decides candidates by the paper's adaptive first-meeting test (section 4.3), which needs no index.

A sample is c^(first meeting time), in [0, c]. By Hoeffding's inequality a mean of R samples is off by d one
way with probability at most exp(-2 R d^2 / c^2). The test looks each time the samples have doubled, and
look j is allowed 1 / (j (j + 1)) of the failure probability, which sums to the whole.
"""

import math

import numpy as np

from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.simrank.join.sequential_test import Verdicts
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import inclusive_threshold
from oocsimrank.simrank.walks.independent_walks import MeetingSampler

_FIRST_SAMPLES = 32  # fewer could decide no pair
_MAX_SAMPLES_AT_ONCE = 1 << 16  # of one pair: 2 MiB, which any thread can spare


def decide_by_meeting(
    sampler: MeetingSampler, pairs: Records, settings: JoinSettings, tolerance: float
) -> Verdicts:
    """A pair that is undecided at --max-samples is unsure, unless known to twice the `tolerance`."""
    threshold = np.float32(inclusive_threshold(settings.threshold))
    sums, counts = np.zeros(len(pairs)), np.ones(len(pairs))
    undecided, taken, look, margin = np.arange(len(pairs)), 0, 0, 0.0
    while len(undecided) and taken < settings.max_samples:
        total, look = min(settings.max_samples, max(_FIRST_SAMPLES, 2 * taken)), look + 1
        for first in range(taken, total, _MAX_SAMPLES_AT_ONCE):
            samples = range(first, total)[:_MAX_SAMPLES_AT_ONCE]
            sums[undecided] += sampler.sums(pairs["source"][undecided], pairs["target"][undecided], samples)[
                :, 0
            ]
        counts[undecided] = taken = total
        margin = sampler.decay * math.sqrt(
            math.log(look * (look + 1) / settings.failure_probability) / (2 * taken)
        )
        undecided = undecided[np.abs(sums[undecided] / taken - threshold) < margin]
    unsure = np.zeros(len(pairs), bool)
    unsure[undecided] = margin > 2 * tolerance
    return Verdicts((sums / counts >= threshold) * threshold, unsure)
