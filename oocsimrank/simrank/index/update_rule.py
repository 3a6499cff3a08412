"""The damped Jacobi update of one vertex's D, in place of the paper's Gauss-Seidel (section 2.3.1).

A walk from v gives the equation G(v) = numerator / denominator, in which the other vertices' correction
terms G have the previous pass's values. So vertices can be done in any order and on any machine, and damping
keeps the passes convergent. A walk also measures its own standard error, which sets the mass of the next
one. So the error asked for is met on the graph at hand, and work goes to the few vertices that need it.
"""

import math

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Record, Records
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.settings import INDEX_SHARE, IndexSettings, steps_within
from oocsimrank.simrank.walks.batch_state import NO_VERTEX, WALK_REQUEST
from oocsimrank.simrank.walks.diagonal_estimates import ESTIMATE, LOG_MASS_PER_DOUBLING
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, mass_growth, min_mass, standard_error
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

MAX_DILUTION = 10
"""Even a vertex that hardly matters to any one score counts towards the mean error."""

UPDATE = np.dtype([("vertex", np.int64), ("estimate", ESTIMATE)])

_RULE = np.dtype(
    [
        ("decay", np.float64),
        ("tolerance", np.float64),
        ("fixed_log_mass", np.int64),
        ("pilot", np.int64),
        ("steps", np.int64, MAX_DILUTION + 1),
    ]
)
_MAX_LOG_MASS = round(math.log2(MAX_MASS) * LOG_MASS_PER_DOUBLING)
_PILOT_MASS_SHARE = 0.25  # the first pass only has to find rough values and standard errors
_AHEAD = 32  # out-links between the prefetch of a degree and its use
_UNDAMPED_GAIN, _DAMPING = 0.5, 0.6
"""The gain is how much of others' errors a vertex takes on. Above 1, undamped passes can diverge."""

Rule = Record


def make_rule(settings: IndexSettings, number: int) -> Rule:
    """The constants of pass `number`. The first of several is a light pilot."""
    decay = settings.decay
    # Errors in D add up in a score with weights that sum to c / (1 - c) at most, and mostly cancel.
    tolerance = settings.error * INDEX_SHARE * 1.1 * min(1.0, math.sqrt((1 - decay) / 0.4))
    rule: Rule = np.zeros(1, _RULE)[0]
    rule["decay"], rule["tolerance"] = decay, tolerance
    rule["pilot"] = number == 0 and settings.passes != 1
    if settings.samples:
        rule["fixed_log_mass"] = round(
            math.log2(max(settings.samples, 3 / math.sqrt(decay))) * LOG_MASS_PER_DOUBLING
        )
    for dilution in range(1, MAX_DILUTION + 1):
        steps = settings.steps or steps_within(decay, tolerance * dilution)
        rule["steps"][dilution] = max(2, steps // 2) if rule["pilot"] else steps
    return rule


@kernel
def first_estimates(reader: ReaderRecord, rule: Rule, first: int, estimates: Records) -> None:
    """A vertex with fewer than two in-neighbours has no correction, and has converged from the request."""
    for i in range(len(estimates)):
        estimate = estimates[i]
        if pages.read_byte(reader.in_degrees, first + i) < 2:
            continue
        dilution, sensitivity = MAX_DILUTION, 0.0
        start, stop = pages.list_span(reader.out_offsets, first + i)
        while start < stop:
            address, run = pages.id_run(reader.out_ids, start, stop)
            last = ~start & pages.IDS_PER_CHUNK - 1  # of the chunk, which goes on with the next lists
            for j in range(run):
                pages.prefetch_byte(reader.in_degrees, int64(peek(address, min(j + _AHEAD, last), np.uint32)))
                degree = pages.read_byte(reader.in_degrees, int64(peek(address, j, np.uint32)))
                dilution = min(dilution, degree)
                sensitivity += 1.0 / (degree * degree)
            start += run
        # An error that reaches many vertices undiluted spoils many rows. Sensitivities average 1 at most.
        mass = min_mass(rule.tolerance * dilution, rule.decay) * np.sqrt(max(1.0, sensitivity))
        estimate.dilution = dilution
        estimate.error_bound = _pack_error_bound(rule.decay**2)
        estimate.log_mass = rule.fixed_log_mass or min(_MAX_LOG_MASS, _log_mass(mass))


def requests_for(rule: Rule, pending: Records) -> Records:
    requests = np.empty(len(pending), WALK_REQUEST)
    _fill_requests(rule, pending, requests)
    return requests


@kernel
def _fill_requests(rule: Rule, pending: Records, requests: Records) -> None:
    for i in range(len(pending)):
        request, estimate = requests[i], pending[i].estimate
        request.first, request.second = pending[i].vertex, NO_VERTEX
        request.mass, request.steps = _mass(rule, estimate.log_mass), rule.steps[estimate.dilution]


@kernel
def improve(rule: Rule, statistics: Records, updates: Records) -> None:
    """Fold each vertex's walk into its estimate."""
    for i in range(len(statistics)):
        stats, estimate = statistics[i], updates[i].estimate
        weight, tolerance = np.float64(stats.denominator), rule.tolerance * estimate.dilution
        residual = stats.numerator / weight - estimate.correction
        change = residual / (1.0 + _DAMPING * max(0.0, stats.other_pair_weight / weight - _UNDAMPED_GAIN))
        correction = min(max(estimate.correction + change, 0.0), rule.decay)
        if (
            correction != estimate.correction + change
        ):  # the true value is inside the limits, so no more is owed
            residual = change = correction - estimate.correction
        inherited = stats.inherited_error / weight + abs(residual - change)
        noise = standard_error(stats, weight)

        log_mass = int64(estimate.log_mass)
        if noise > tolerance and not rule.fixed_log_mass:
            wanted = _mass(rule, log_mass) * mass_growth(stats, weight, tolerance)
            log_mass = min(_MAX_LOG_MASS, max(log_mass, _log_mass(wanted)))
        resampled = rule.pilot or log_mass != estimate.log_mass
        estimate.correction = correction
        if resampled or inherited > tolerance:
            # A repeated walk draws the same numbers, so only a new mass brings new noise.
            estimate.error_bound = _pack_error_bound(
                min(inherited, 1.5 * abs(residual)) + (noise if resampled else 0.0)
            )
            estimate.log_mass = log_mass
        else:
            estimate.error_bound = estimate.log_mass = 0


@inline
def _mass(rule: Rule, log_mass: int) -> float:
    mass = 2.0 ** (log_mass / LOG_MASS_PER_DOUBLING)
    return max(mass * _PILOT_MASS_SHARE, 4.0 / np.sqrt(rule.decay)) if rule.pilot else mass


@inline
def _log_mass(mass: float) -> int:
    return int(np.ceil(np.log2(mass) * LOG_MASS_PER_DOUBLING))


@inline
def _pack_error_bound(error_bound: float) -> int:
    return float_bits(np.float32(error_bound)) >> 16
