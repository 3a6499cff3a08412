"""What a swarm records for each start, and how noisy that record says it is."""

from typing import Any

import numpy as np

from oocsimrank.runtime.compiled.jit import inline, kernel

MAX_MASS = 2.0**20
"""Per start, both walkers together. A swarm must have room for one such start."""

WALK_STATISTICS = np.dtype(
    [
        ("balance", np.float64),  # meetings, less cover * G of every vertex but `home`
        ("home", np.uint32),  # a lone start vertex, whose G is the unknown
        ("first_sampled", np.uint32),  # the age at which walkers first were sampled, or 0
        ("heaviest", np.float32),  # the largest mass that a stray walker could have met
        ("home_cover", np.float32),  # the weight that `balance` is divided by
        ("other_cover", np.float32),
        ("doubt", np.float32),  # cover * the possible error of each G used
        ("crowd_variance", np.float32),  # falls as 1 / mass
        ("chance_variance", np.float32),  # falls as 1 / mass^2
    ]
)

_MAX_GROWTH = 16.0
_AIM = 0.8  # below the tolerance, so that the next walk seldom misses it by a hair


@inline
def least_mass(tolerance: float, decay: float) -> float:
    """The mass at which a walk that sees no meeting is unlikely to have missed more than `tolerance`."""
    return max(np.sqrt(16.0 / tolerance), 4.0 / np.sqrt(decay))


@inline
def noise(tally: Any, weight: float) -> float:
    """The standard deviation of `balance / weight`, allowing for one meeting that did not happen."""
    if tally.first_sampled == 0:
        return 0.0
    return (
        np.sqrt(tally.crowd_variance + tally.chance_variance + (2.0 * max(1.0, tally.heaviest)) ** 2) / weight
    )


@inline
def mass_growth(tally: Any, weight: float, tolerance: float) -> float:
    """The factor on the mass that should bring `noise` within `tolerance`."""
    allowed = (_AIM * tolerance * weight) ** 2
    crowd = tally.crowd_variance / allowed
    chance = (tally.chance_variance + (2.0 * max(0.0, tally.heaviest - 1.0)) ** 2) / allowed
    # The root of crowd / growth + chance / growth^2 = 1.
    return min(_MAX_GROWTH, max(1.25, 0.5 * (crowd + np.sqrt(crowd * crowd + 4.0 * chance))))


@kernel
def pair_estimates(tallies: Any, scores: Any, noises: Any) -> None:
    for i in range(len(tallies)):
        scores[i], noises[i] = (
            tallies[i].balance / tallies[i].home_cover,
            noise(tallies[i], tallies[i].home_cover),
        )
