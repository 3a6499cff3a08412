"""The sequential test that decides and scores candidates by the series. Each gets only the mass it needs.

That is little if it is clearly off the threshold, more while the threshold lies within its standard error,
and enough for the error if it is to be printed. A verdict rests on the same walks with scoring or without,
so a count matches the list. `by_sketches` and `by_batched_walks` supply the estimates.
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Record, Records
from oocsimrank.simrank.error_budget.join import LOOKS, NOISE_SHARE
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import inclusive_threshold

Mask = npt.NDArray[np.bool_]

SKETCH_GROWTH = 4
"""Only sketches of one mass can be shared, so all pairs go through the same masses, this far apart."""
_SKETCH_MASS_FACTOR = 2.5  # a sketch starts this much heavier, since it serves many pairs
_WALK_ROUNDING = 1e-4  # relative: a walker's mass has about 15 bits
_UNSEEN_SCORE = 4.0
"""Two walks of mass m that do not meet have hardly missed more than this over m squared."""
_MAX_GROWTH = 16.0  # a light walk measures its standard error too roughly to justify more
_GROWTH_MARGIN = 1.3  # so that the next walk seldom misses its target by a hair
_TARGET_MARGIN = 1.5  # a walk meant for a larger error than this was too short to show what it missed
_FIRST_TARGET_SHARE = 0.7  # most pairs end up a little above their lower bound, and so nearer the threshold

CASE = np.dtype(
    [
        *((name, np.float32) for name in ("score", "variance", "target_error", "mass")),
        *((name, np.bool_) for name in ("undecided", "passed", "unsure", "waiting")),
    ]
)
"""A candidate's last estimate, and the mass of its next walk with the standard error that it is meant for.

The mass is 0 once the case is closed. A case is `waiting` while its walk has to be put off.
"""

_RULES = np.dtype(
    [
        *((name, np.float32) for name in ("threshold", "deviations", "score_error", "least_mass")),
        *((name, np.float32) for name in ("max_mass", "max_deciding_mass")),
        *((name, np.int32) for name in ("scoring", "sketching")),
    ]
)
Rules = Record


class Verdicts(NamedTuple):
    scores: Float32s
    """For a pair that was undecided: 0 if it fails, and else the threshold at least."""
    unsure: Mask
    """Where a cap on the walks came before the error was met."""


def make_rules(
    settings: JoinSettings, decay: float, tolerance: float, max_mass: float, scoring: bool, sketching: bool
) -> Rules:
    rules: Any = np.zeros(1, _RULES)[0]
    rules["threshold"], rules["score_error"] = (
        inclusive_threshold(settings.threshold),
        NOISE_SHARE * tolerance,
    )
    rules["deviations"] = NormalDist().inv_cdf(1 - settings.failure_probability / LOOKS)
    rules["least_mass"], rules["max_mass"] = 4 / math.sqrt(decay), max_mass
    rules["max_deciding_mass"] = min(max_mass, settings.max_samples)
    rules["scoring"], rules["sketching"] = scoring, sketching
    return rules


def open_cases(rules: Rules, pairs: Records, undecided: Mask) -> Records:
    cases = np.zeros(len(pairs), CASE)
    cases["undecided"] = undecided
    _open_cases(rules, pairs, cases)
    return cases


@kernel
def _open_cases(rules: Rules, pairs: Records, cases: Records) -> None:
    for i in range(len(pairs)):
        case, lower = cases[i], pairs[i].score
        if rules.sketching:
            case.target_error = 2.0 * rules.score_error
        elif case.undecided:
            case.target_error = _FIRST_TARGET_SHARE * _deciding_error(rules, lower)
        else:
            case.target_error = rules.score_error
        case.mass = min(rules.max_deciding_mass, _min_mass(rules, case.target_error))


@inline
def is_first_sketch(rules: Rules, mass: float) -> bool:
    return 2.0 * mass <= SKETCH_GROWTH * _min_mass(rules, np.float32(2.0 * rules.score_error))


@helper
def judge(rules: Rules, pair: Record, case: Record) -> None:
    """Close a case by its new `score` and `variance`, or give it a heavier walk."""
    found = min(pair.upper, pair.score if case.score < pair.score * (1.0 + _WALK_ROUNDING) else case.score)
    if case.undecided:
        if _goes_on(rules, case, _deciding_error(rules, found), rules.max_deciding_mass):
            return
        case.undecided, case.passed = False, found >= rules.threshold
        if not case.passed:
            case.score = case.mass = 0.0
            return
    case.score = max(found, rules.threshold) if case.passed else found
    if not (rules.scoring and _goes_on(rules, case, rules.score_error, rules.max_mass)):
        case.mass = 0.0


@inline
def _goes_on(rules: Rules, case: Record, needed: np.float32, max_mass: np.float32) -> bool:
    """Whether the standard error is still too large. If so, set the next walk."""
    excess = case.variance / (needed * needed)
    if case.mass >= max_mass:
        case.unsure |= excess > 1.0
        return False
    if excess <= 1.0 and case.target_error <= _TARGET_MARGIN * needed:
        return False
    if rules.sketching:
        case.target_error, mass = case.target_error / SKETCH_GROWTH, case.mass * SKETCH_GROWTH
    else:
        case.target_error = min(case.target_error, needed)
        growth = min(_MAX_GROWTH, max(1.0, _GROWTH_MARGIN * excess))
        mass = max(case.mass * growth, _min_mass(rules, case.target_error))
    case.mass = min(max_mass, mass)
    return True


@inline
def _deciding_error(rules: Rules, score: np.float32) -> np.float32:
    """No less than a printed score has: below that, the error in D is the larger."""
    return max(rules.score_error, abs(score - rules.threshold) / rules.deviations)


@inline
def _min_mass(rules: Rules, target_error: np.float32) -> float:
    factor = _SKETCH_MASS_FACTOR if rules.sketching else 1.0
    return max(np.sqrt(_UNSEEN_SCORE / target_error) * factor, rules.least_mass)
