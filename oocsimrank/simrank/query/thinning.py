"""Thins the light values of a walk's step to whole walkers, without bias, by stratified sampling.

The light values lie end to end, and each unit of their length holds one random point, which is a walker.
"""

from typing import NamedTuple

from numba import int64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import inline


class Strata(NamedTuple):
    key: int
    passed: float
    """The length of the light values so far."""
    point: float
    """Where the next walker lies."""
    drawn: int
    """How many walkers lie before it."""


@inline
def begin(key: int) -> Strata:
    return Strata(key, 0.0, uniform(key), int64(0))


@inline
def thin(strata: Strata, wanted: float) -> tuple[float, float, Strata]:
    """The walkers of a value that stands for `wanted` of them, the boost of that value, and the strata after.

    There are none, or at least one. Only a light value that goes on is boosted.
    """
    if wanted >= 1.0:
        return wanted, 1.0, strata
    key, passed, point, drawn = strata
    passed, walkers = passed + wanted, 0.0
    while point < passed:
        walkers, drawn = walkers + 1.0, drawn + 1
        point = drawn + uniform(mix(key, -drawn))
    return walkers, walkers / wanted if walkers else 1.0, Strata(key, passed, point, drawn)
