"""The sequential test that decides and scores candidates by the series. Each gets only the mass it needs.

That is little if it is clearly off the threshold, more while the threshold lies within its standard error,
and enough for the error if it is to be printed. The heaviest walk that fits in memory is repeated, and the
results averaged, for as long as that takes. A verdict rests on the same walks with scoring or without, so a
count matches the list. `by_sketches` and `by_batched_walks` supply the estimates.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Float32s, Record, Records
from oocsimrank.simrank.error_budget.join import LOOKS, NOISE_SHARE
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import inclusive_threshold

Mask = npt.NDArray[np.bool_]

_WALK_ROUNDING = 1e-4  # relative: a walker's mass has about 15 bits
MARGIN = 1.25
"""On a mass, so that a walk neither aims just at its target, nor is redone for being a little light."""

_CASE = np.dtype(
    [
        *((name, np.float32) for name in ("score", "variance", "mass")),
        *((name, np.int32) for name in ("looks", "repeats")),
        *((name, np.bool_) for name in ("undecided", "passed", "unsure")),
    ],
    align=True,
)
"""A candidate's estimate so far, and the mass of its next walk, which is 0 once the case is closed.

It has had `looks` walks, and the next is to be averaged with the last `repeats` of them.
"""


class Masses(NamedTuple):
    """What one way of walking allows."""

    unseen_score: float
    """Two walks of mass m that do not meet have hardly missed more than this over m squared."""
    least_growth: float
    most_growth: float
    most_mass: float


_RULES = np.dtype(
    [
        *((name, np.float32) for name in ("threshold", "deviations", "score_error", "max_samples")),
        *((name, np.float32) for name in Masses._fields),
        ("scoring", np.int32),
    ]
)
Rules = Record


class Verdicts(NamedTuple):
    scores: Float32s
    """For a candidate that was undecided: 0 if it fails, and else the threshold at least."""
    unsure: Mask
    """Where --max-samples came before the error was met."""


def make_rules(settings: JoinSettings, tolerance: float, masses: Masses, scoring: bool) -> Rules:
    deviations = NormalDist().inv_cdf(1 - settings.failure_probability / LOOKS)
    test = inclusive_threshold(settings.threshold), deviations, NOISE_SHARE * tolerance
    rules: Any = np.array([(*test, settings.max_samples or np.inf, *masses, scoring)], _RULES)[0]
    return rules


def open_cases(undecided: Mask, first_mass: Float32s | float) -> Records:
    cases = np.zeros(len(undecided), _CASE)
    cases["undecided"], cases["mass"] = undecided, first_mass
    return cases


@helper
def judge(rules: Rules, candidate: Record, case: Record, score: float, variance: float) -> None:
    """Take in the estimate of a case's walk, and close the case or give it another."""
    assert variance >= 0.0  # which NaN is not, and its case would never close
    new = 1.0 / (case.repeats + 1)
    case.score = (1.0 - new) * case.score + new * score
    case.variance = (1.0 - new) * (1.0 - new) * case.variance + new * new * variance
    case.looks += 1
    is_tie = case.score < candidate.lower * (1.0 + _WALK_ROUNDING)
    found = candidate.lower if is_tie else min(candidate.upper, case.score)
    if case.undecided:
        if _goes_on(rules, case, deciding_error(rules, found), rules.max_samples):
            return
        case.undecided, case.passed = False, found >= rules.threshold
        if not case.passed:
            case.score = case.mass = 0.0
            return
    if not (rules.scoring and _goes_on(rules, case, rules.score_error, np.float32(np.inf))):
        case.score, case.mass = max(found, rules.threshold) if case.passed else found, 0.0


@inline
def deciding_error(rules: Rules, score: np.float32) -> np.float32:
    """No less than a printed score has: below that, the error in D is the larger."""
    return max(rules.score_error, abs(score - rules.threshold) / rules.deviations)


@inline
def _goes_on(rules: Rules, case: Record, needed: np.float32, max_samples: np.float32) -> bool:
    """Whether the standard error is still too large, and `max_samples` allows a next walk. If so, set it."""
    excess, least_mass = case.variance / (needed * needed), np.sqrt(rules.unseen_score / needed)
    if excess <= 1.0 and case.mass * MARGIN >= min(least_mass, rules.most_mass):
        return False
    growth = min(rules.most_growth, max(rules.least_growth, MARGIN * excess, least_mass / case.mass))
    mass, repeats = (
        min(rules.most_mass, case.mass * growth),
        (case.repeats + 1) * (case.mass == rules.most_mass),
    )
    if mass * (repeats + 1) > max_samples:
        case.unsure = excess > 1.0
        return False
    case.mass, case.repeats = mass, repeats
    return True
