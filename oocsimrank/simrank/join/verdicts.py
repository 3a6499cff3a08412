"""Decides and scores the candidates, in bulk.

The series is evaluated by the index's swarms, with a walker on each end of a pair. A pair gets only the
mass it needs: little if it is clearly below the threshold, enough for the error if it is to be printed,
and more while the threshold lies within its noise. The paper's first-meeting test can decide instead.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.jit import kernel
from oocsimrank.runtime.workers import Workers
from oocsimrank.simrank import plain_walks
from oocsimrank.simrank.join.filter import Bounds
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import Pairs, with_ties
from oocsimrank.simrank.swarm import Swarms
from oocsimrank.simrank.swarm_step import START, pack_mass, unpack_mass
from oocsimrank.simrank.swarm_tally import MOST_MASS, least_mass, mass_growth, noise
from oocsimrank.store.cache import BlockCache

_CASE = np.dtype(
    [
        ("low", np.float32),
        ("high", np.float32),
        ("score", np.float32),
        ("noise", np.float32),
        ("mass", np.float32),
    ]
)
"""`noise` is what the next walk aims for. `mass` is 0 once the case is closed."""
_POLICY = np.dtype(
    [
        (name, np.float64)
        for name in ("threshold", "deviations", "score_noise", "least_noise", "most_mass", "decay")
    ]
)

_SCORE_NOISE_SHARE = 0.7
_LEAST_NOISE_SHARE = 0.4
_BATCH = 1 << 16
_FIRST_SAMPLES = 32
_MOST_SAMPLES_AT_ONCE = 1 << 16


def estimate_scores(
    swarms: Swarms,
    pairs: Pairs,
    deciding: bool,
    scoring: bool,
    settings: JoinSettings,
    bounds: Bounds,
    tolerance: float,
) -> npt.NDArray[np.float32]:
    """Scores for pairs whose `score` is their lower bound.

    With `deciding`, good enough to tell each from the threshold; with `scoring`, within `tolerance` for those
    that reach it, or for all if there is nothing to decide.
    """
    policy: Any = np.zeros(1, _POLICY)[0]
    policy["threshold"] = with_ties(settings.threshold) if deciding else 0.0
    policy["deviations"] = NormalDist().inv_cdf(1 - min(0.3, settings.failure_probability))
    policy["score_noise"] = _SCORE_NOISE_SHARE * tolerance if scoring else 1.0
    policy["least_noise"] = _LEAST_NOISE_SHARE * tolerance
    policy["most_mass"], policy["decay"] = min(MOST_MASS / 2, settings.max_samples), bounds.decay

    cases = np.zeros(len(pairs), _CASE)
    cases["low"] = cases["score"] = pairs["score"]
    cases["high"] = np.minimum(bounds.decay, pairs["score"] + bounds.slack)
    _open_cases(policy, cases)
    while len(open_cases := np.flatnonzero(cases["mass"])):
        done = 0
        batches = (open_cases[first : first + _BATCH] for first in range(0, len(open_cases), _BATCH))
        for tallies in swarms.run(_starts(pairs[batch], cases[batch], bounds.decay) for batch in batches):
            _review(policy, tallies, open_cases[done:], cases, swarms.mass_bits)
            done += len(tallies)
    return cases["score"]


def _starts(pairs: Pairs, cases: Any, decay: float) -> Any:
    starts = np.empty(len(pairs), START)
    starts["first"], starts["second"], starts["mass"] = pairs["source"], pairs["target"], cases["mass"]
    starts["steps"] = np.maximum(2, np.ceil(np.log(cases["noise"]) / math.log(decay)) - 1)
    return starts


@kernel
def _open_cases(policy: Any, cases: Any) -> None:
    for case in cases:
        # Most pairs end up just above their lower bound, so the gap to the threshold says what is needed.
        gap = policy.threshold - case.low
        case.noise = (
            max(policy.least_noise, gap / (policy.deviations + 1.0)) if gap > 0 else policy.score_noise
        )
        case.mass = np.ceil(least_mass(case.noise, policy.decay) / 2)


@kernel
def _review(policy: Any, tallies: Any, numbers: Any, cases: Any, mass_bits: int) -> None:
    for i in range(len(tallies)):
        tally, case = tallies[i], cases[numbers[i]]
        weight = 2.0 * unpack_mass(pack_mass(case.mass, mass_bits), mass_bits) ** 2
        estimate = tally.balance / weight
        case.score = min(case.high, max(case.low, estimate))
        wanted = policy.score_noise if case.score >= policy.threshold else 1.0
        if case.low < policy.threshold:
            wanted = min(
                wanted, max(policy.least_noise, abs(case.score - policy.threshold) / policy.deviations)
            )

        found = noise(tally, weight)
        mass = case.mass * mass_growth(tally, weight, wanted) if found > wanted else case.mass
        # A walk that aimed for much less was too light and too short to show all that it missed.
        if found > wanted or case.noise > 1.5 * wanted:
            mass = min(max(mass, least_mass(wanted, policy.decay) / 2), max(policy.most_mass, case.mass))
            if mass > case.mass or case.noise > 1.5 * wanted:
                case.mass, case.noise = np.ceil(mass), min(case.noise, wanted)
                continue
        case.mass = 0.0


def reach_by_meeting(
    cache: BlockCache,
    workers: Workers,
    memory: int,
    pairs: Pairs,
    settings: JoinSettings,
    decay: float,
    seed: int,
) -> npt.NDArray[np.bool_]:
    """The paper's test, looking each time the samples have doubled.

    Samples lie in [0, c], so by Hoeffding a mean of R is off by d one way with probability at most
    exp(-2 R d^2 / c^2). Look j is allowed 1 / (j (j + 1)) of the failure probability, which sums to all of it.
    """
    threshold, sums, counts = with_ties(settings.threshold), np.zeros(len(pairs)), np.ones(len(pairs))
    undecided, taken, look = np.arange(len(pairs)), 0, 0

    def sample(task: tuple[Any, range]) -> None:
        numbers, samples = task
        firsts, seconds = (pairs[end][numbers].astype(np.int64) for end in ("source", "target"))
        with cache.borrow() as reader:
            sums[numbers] += plain_walks.meeting_sums(reader, decay, seed, firsts, seconds, samples)[:, 0]

    while len(undecided) and taken < settings.max_samples:
        total, look = min(settings.max_samples, max(_FIRST_SAMPLES, 2 * taken)), look + 1
        for first in range(taken, total, _MOST_SAMPLES_AT_ONCE):
            samples = range(first, min(total, first + _MOST_SAMPLES_AT_ONCE))
            size = max(
                1, min(memory // plain_walks.SAMPLE_BYTES // len(samples), len(undecided)) // workers.threads
            )
            workers.run(sample, [(undecided[i : i + size], samples) for i in range(0, len(undecided), size)])
        counts[undecided] = taken = total
        margin = decay * math.sqrt(math.log(look * (look + 1) / settings.failure_probability) / (2 * taken))
        undecided = undecided[np.abs(sums[undecided] / taken - threshold) < margin]
    return sums / counts >= threshold
