"""How one vertex's estimate of D starts, improves with each walk, and is declared good enough.

Each pass solves every unsettled vertex's own equation with the previous pass's values for the others.
Unlike the paper's in-place sweep, that lets vertices be done in any order and on any machine; damping
keeps it convergent. A walk also measures its own noise, which sets the mass of the next one. So the
error asked for is met on the graph at hand, and work goes to the few vertices that need it.
"""

import math
from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.settings import INDEX_SHARE, IndexSettings, steps_within
from oocsimrank.simrank.walks.batch_state import NO_VERTEX, WALK_REQUEST
from oocsimrank.simrank.walks.diagonal_estimates import ESTIMATE, LEVELS_PER_DOUBLING
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, least_mass, mass_growth, noise
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

MAX_SHIELD = 10
"""Even a vertex that hardly matters to any one score counts towards the mean error."""

UPDATE = np.dtype([("vertex", np.int64), ("estimate", ESTIMATE)])

_RULE = np.dtype(
    [
        ("decay", np.float64),
        ("tolerance", np.float64),
        ("fixed_level", np.int64),
        ("pilot", np.int64),
        ("steps", np.int64, MAX_SHIELD + 1),
    ]
)
_MAX_LEVEL = round(math.log2(MAX_MASS) * LEVELS_PER_DOUBLING)
_PILOT_MASS_SHARE = 0.25
_AHEAD = 32
_UNDAMPED_GAIN, _DAMPING = 0.5, 0.6


def make_rule(settings: IndexSettings, number: int) -> Any:
    """The constants of pass `number`. The first of several is a light pilot."""
    decay = settings.decay
    # Errors in D add up in a score with weights that sum to c / (1 - c) at most, and mostly cancel.
    tolerance = settings.error * INDEX_SHARE * 1.1 * min(1.0, math.sqrt((1 - decay) / 0.4))
    rule: Any = np.zeros(1, _RULE)[0]
    rule["decay"], rule["tolerance"] = decay, tolerance
    rule["pilot"] = number == 0 and settings.passes != 1
    if settings.samples:
        rule["fixed_level"] = round(
            math.log2(max(settings.samples, 3 / math.sqrt(decay))) * LEVELS_PER_DOUBLING
        )
    for shield in range(1, MAX_SHIELD + 1):
        steps = settings.steps or steps_within(decay, tolerance * shield)
        rule["steps"][shield] = max(2, steps // 2) if rule["pilot"] else steps
    return rule


@kernel
def first_estimates(reader: ReaderRecord, rule: Any, first: int, estimates: Any) -> None:
    """A vertex with fewer than two in-neighbours has no kinship, and is settled from the start."""
    for i in range(len(estimates)):
        estimate = estimates[i]
        if pages.read_byte(reader.in_degrees, first + i) < 2:
            continue
        shield, exposure = MAX_SHIELD, 0.0
        start, stop = pages.list_span(reader.out_offsets, first + i)
        while start < stop:
            address, run = pages.id_run(reader.out_ids, start, stop)
            last = ~start & pages.IDS_PER_CHUNK - 1  # of the chunk, which goes on with the next lists
            for j in range(run):
                pages.prefetch_byte(reader.in_degrees, int64(peek(address, min(j + _AHEAD, last), np.uint32)))
                degree = pages.read_byte(reader.in_degrees, int64(peek(address, j, np.uint32)))
                shield = min(shield, degree)
                exposure += 1.0 / (degree * degree)
            start += run
        # An error where many vertices are exposed spoils many rows. Exposures average 1 at most.
        mass = least_mass(rule.tolerance * shield, rule.decay) * np.sqrt(max(1.0, exposure))
        estimate.shield = shield
        estimate.doubt = _pack_doubt(rule.decay**2)
        estimate.level = rule.fixed_level or min(_MAX_LEVEL, _level(mass))


def starts_for(rule: Any, pending: Any) -> Any:
    starts = np.empty(len(pending), WALK_REQUEST)
    _fill_starts(rule, pending, starts)
    return starts


@kernel
def _fill_starts(rule: Any, pending: Any, starts: Any) -> None:
    for i in range(len(pending)):
        start, estimate = starts[i], pending[i].estimate
        start.first, start.second = pending[i].vertex, NO_VERTEX
        start.mass, start.steps = _mass(rule, estimate.level), rule.steps[estimate.shield]


@kernel
def improve(rule: Any, tallies: Any, updates: Any) -> None:
    """Fold each vertex's walk into its estimate."""
    for i in range(len(tallies)):
        tally, estimate = tallies[i], updates[i].estimate
        weight, tolerance = np.float64(tally.home_cover), rule.tolerance * estimate.shield
        residual = tally.balance / weight - estimate.kinship
        change = residual / (1.0 + _DAMPING * max(0.0, tally.other_cover / weight - _UNDAMPED_GAIN))
        kinship = min(max(estimate.kinship + change, 0.0), rule.decay)
        if kinship != estimate.kinship + change:  # the true value is inside the limits, so no more is owed
            residual = change = kinship - estimate.kinship
        inherited = tally.doubt / weight + abs(residual - change)
        spread = noise(tally, weight)

        level = int64(estimate.level)
        if spread > tolerance and not rule.fixed_level:
            wanted = _mass(rule, level) * mass_growth(tally, weight, tolerance)
            level = min(_MAX_LEVEL, max(level, _level(wanted)))
        resampled = rule.pilot or level != estimate.level
        estimate.kinship = kinship
        if resampled or inherited > tolerance:
            # A repeated walk draws the same numbers, so only a new mass brings new noise.
            estimate.doubt = _pack_doubt(min(inherited, 1.5 * abs(residual)) + (spread if resampled else 0.0))
            estimate.level = level
        else:
            estimate.doubt = estimate.level = 0


@inline
def _mass(rule: Any, level: int) -> float:
    mass = 2.0 ** (level / LEVELS_PER_DOUBLING)
    return max(mass * _PILOT_MASS_SHARE, 4.0 / np.sqrt(rule.decay)) if rule.pilot else mass


@inline
def _level(mass: float) -> int:
    return int(np.ceil(np.log2(mass) * LEVELS_PER_DOUBLING))


@inline
def _pack_doubt(doubt: float) -> int:
    return float_bits(np.float32(doubt)) >> 16
