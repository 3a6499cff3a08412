"""Decides candidates by the paper's adaptive first-meeting test, which needs no index."""

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import PairArray, inclusive_threshold
from oocsimrank.simrank.walks import independent_walks
from oocsimrank.store.cache import BlockCache

_FIRST_SAMPLES = 32
_MAX_SAMPLES_AT_ONCE = 1 << 16


def reach_by_meeting(
    cache: BlockCache,
    workers: Workers,
    memory: int,
    pairs: PairArray,
    settings: JoinSettings,
    decay: float,
    seed: int,
) -> npt.NDArray[np.bool_]:
    """Whether each pair reaches the threshold, looking each time the samples have doubled.

    Samples lie in [0, c], so by Hoeffding a mean of R is off by d one way with probability at most
    exp(-2 R d^2 / c^2). Look j is allowed 1 / (j (j + 1)) of the failure probability; those sum to 1.
    """
    threshold, sums, counts = (
        inclusive_threshold(settings.threshold),
        np.zeros(len(pairs)),
        np.ones(len(pairs)),
    )
    undecided, taken, look = np.arange(len(pairs)), 0, 0

    def sample(task: tuple[Any, range]) -> None:
        numbers, samples = task
        firsts, seconds = (pairs[end][numbers].astype(np.int64) for end in ("source", "target"))
        with cache.borrow() as reader:
            sums[numbers] += independent_walks.meeting_sums(reader, decay, seed, firsts, seconds, samples)[
                :, 0
            ]

    while len(undecided) and taken < settings.max_samples:
        total, look = min(settings.max_samples, max(_FIRST_SAMPLES, 2 * taken)), look + 1
        for first in range(taken, total, _MAX_SAMPLES_AT_ONCE):
            samples = range(first, min(total, first + _MAX_SAMPLES_AT_ONCE))
            size = max(
                1,
                min(memory // independent_walks.SAMPLE_BYTES // len(samples), len(undecided))
                // workers.threads,
            )
            workers.run(sample, [(undecided[i : i + size], samples) for i in range(0, len(undecided), size)])
        counts[undecided] = taken = total
        margin = decay * math.sqrt(math.log(look * (look + 1) / settings.failure_probability) / (2 * taken))
        undecided = undecided[np.abs(sums[undecided] / taken - threshold) < margin]
    return sums / counts >= threshold
