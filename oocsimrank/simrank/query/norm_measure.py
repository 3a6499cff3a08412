"""Repeats a norm's walk with more and more mass, until it is accurate enough or reaches a limit on work."""

from typing import NamedTuple

import numpy as np

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper
from oocsimrank.simrank.error_budget import norms as limits
from oocsimrank.simrank.query.norm_walk import Start, walk_norm
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store.pages import ReaderRecord


class Need(NamedTuple):
    """The error that a score can bear, and the one, no larger, that is worth a little work."""

    allowed: float
    wanted: float


@helper
def measure(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    free: int,
    start: Start,
    need: Need,
    square: float,
    error: float,
) -> tuple[float, float]:
    """The squared norm of `start` and its standard deviation, which is infinite if no walk was made.

    Errors are relative to `square`, the index's estimate for the vertex, whose own is `error`. The walks are
    pooled by the square of their mass, which their precision follows.
    """
    began, key, tail = space.work, mix(query.seed, start.vertex), limits.TAIL_SHARE * need.wanted * square
    weights = total = variance = last_mass = 0.0
    work_per_mass, max_mass, deviation = limits.WORK_PER_MASS, np.inf, np.inf
    while error > limits.ACCEPTED_EXCESS * need.wanted:
        is_needed = error > limits.ACCEPTED_EXCESS * need.allowed
        room = (limits.MAX_NORM_WORK if is_needed else limits.MAX_RANKING_WORK) - (space.work - began)
        # What is wanted is aimed at from the start only if it costs little more than what is needed.
        aim = need.allowed if is_needed and need.wanted < need.allowed / 2 else need.wanted
        mass = max(np.sqrt(limits.FIRST_MEETINGS / (aim * square)), limits.FIRST_WALKERS / aim)
        if last_mass:
            mass = last_mass * min(limits.MAX_GROWTH, max(limits.MIN_GROWTH, error / aim))
        mass = min(mass, max_mass)
        if mass * work_per_mass > room:
            mass = room / work_per_mass
            if not is_needed or mass <= last_mass:
                break
        key, before = mix(key, 0), space.work
        measured, noise = walk_norm(reader, space, query, free, start, mass, key, tail)
        if noise == np.inf:
            max_mass = mass / 2
            continue
        weight, last_mass, work_per_mass = mass * mass, mass, (space.work - before) / mass
        weights, total, variance = weights + weight, total + weight * measured, variance + weight**2 * noise
        deviation = np.sqrt(variance) / weights
        error = deviation / (min(square, total / weights) if total > 0.0 and start.share == 0.0 else square)
    return total / weights if weights else 0.0, deviation
