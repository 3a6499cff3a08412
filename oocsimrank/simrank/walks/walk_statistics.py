"""What is recorded of each batched walk, and the standard error that follows from it."""

import numpy as np

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record

MAX_MASS = 2.0**20
"""Of one request, both sides together, unless `BatchedWalks` is told more. A batch for it takes 16 MiB."""

WALK_STATISTICS = np.dtype(
    [
        ("numerator", np.float64),  # meetings, less pair_weight * G of every vertex but the start
        ("first_sampled", np.uint32),  # the age at which walkers first were sampled, or 0
        ("heaviest", np.float32),  # the largest mass that a single walker could have met
        ("denominator", np.float32),  # the weight that `numerator` is divided by
        ("other_pair_weight", np.float32),
        # The two largest terms of that among vertices that have not converged, and the vertex of the first.
        *((name, np.float32) for name in ("max_pair_weight", "second_pair_weight")),
        ("leaned_on", np.uint32),
        ("inherited_error", np.float32),  # pair_weight * the possible error of each G used
        ("crowd_variance", np.float32),  # falls as 1 / mass
        ("chance_variance", np.float32),  # falls as 1 / mass^2
        (
            "mass_variance",
            np.float32,
        ),  # of the walk's total mass, discounted, from roulette and splits by weights
        # Of a pair: the age of the meetings in `crowd_variance`, and the standard errors of earlier ages.
        ("meeting_age", np.uint32),
        ("earlier_deviations", np.float64),
    ]
)

WalkStatistics = Record

_MAX_GROWTH = 16.0  # a light walk measures its noise too roughly to justify more


@inline
def standard_error(stats: WalkStatistics, weight: float) -> float:
    """The standard deviation of `numerator / weight`, allowing for one meeting that did not happen."""
    if stats.first_sampled == 0:
        return 0.0
    unseen = 2.0 * max(1.0, stats.heaviest)
    return np.sqrt(_linear_variance(stats, weight) + stats.chance_variance + unseen * unseen) / weight


@inline
def pair_variance(stats: WalkStatistics) -> float:
    """Of the score of a pair, allowing for one meeting that did not happen.

    A walker in a loop repeats its error at every step, so the standard errors of the steps are added.
    """
    if stats.first_sampled == 0:
        return 0.0
    seen, unseen = stats.earlier_deviations + np.sqrt(stats.crowd_variance), 2.0 * max(1.0, stats.heaviest)
    return (seen * seen + unseen * unseen) / (stats.denominator * stats.denominator)


@inline
def _linear_variance(stats: WalkStatistics, weight: float) -> float:
    """The part that falls as 1 / mass. A change in the total mass changes all later meetings alike."""
    return stats.crowd_variance + 4.0 * stats.numerator * stats.numerator * stats.mass_variance / weight


@inline
def mass_growth(stats: WalkStatistics, weight: float, tolerance: float) -> float:
    """The factor on the mass that should bring the standard error within `tolerance`."""
    allowed, unseen = tolerance * weight * tolerance * weight, 2.0 * max(0.0, stats.heaviest - 1.0)
    crowd = _linear_variance(stats, weight) / allowed
    chance = (stats.chance_variance + unseen * unseen) / allowed
    # The root of crowd / growth + chance / growth^2 = 1.
    return min(_MAX_GROWTH, max(1.25, 0.5 * (crowd + np.sqrt(crowd * crowd + 4.0 * chance))))
