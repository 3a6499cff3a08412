"""What a walk's statistics take from a visit: its walkers' merging at one vertex, and their split from there.

A visit is a record, so that it can count at once or wait in a log. Most walkers are light and meet no one,
and make none.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.simrank.walks.batch_state import Rules
from oocsimrank.simrank.walks.diagonal_estimates import correction_of, error_byte_of, unpack_fraction
from oocsimrank.simrank.walks.walk_statistics import WalkStatistics
from oocsimrank.store.layout import NO_VERTEX

VISIT = np.dtype(
    [
        ("walk", np.uint32),  # in a log
        ("mass", np.float32),
        ("meetings", np.float32),  # the products of the masses of distinct walkers
        ("met", np.float32),  # the sampled mass that took part in those
        # These three are those of `batch_split.Children`.
        *(("pair_weight", np.float32), ("mass_variance", np.float32), ("sampled_in", np.uint8)),
        # With a pair weight: the vertex and its estimate, or NO_VERTEX for the walk's start.
        *(("error_bound", np.uint8), ("stage", np.uint16), ("vertex", np.uint32), ("correction", np.float32)),
    ]
)
Visit = Record
MAX_LOGGED = 1 << 14
"""The visits that a thread holds for one write to a log, which is half a mebibyte."""

_MANY_WALKERS = 16.0  # fewer at one vertex are seldom much of a walk, and not worth a square root


@inline
def may_meet(rules: Rules, stage: int) -> bool:
    """The children of a lone start cannot meet. What a missed one could have met shows a step later."""
    return (stage >> 1) + rules.paired > 1


@inline
def note_estimate(visit: Visit, vertex: int, estimate: int) -> None:
    visit.vertex, visit.correction, visit.error_bound = (
        vertex,
        correction_of(estimate),
        error_byte_of(estimate),
    )


@inline
def record_visit(rules: Rules, stats: WalkStatistics, visit: Visit) -> None:
    """Visits must come in the order of their ages and vertices, which no budget changes."""
    stage, mass = int64(visit.stage), np.float64(visit.mass)
    age, worth, next_worth = stage >> 1, rules.worths[stage], rules.worths[stage + 2]
    if not rules.paired:
        stats.numerator += worth * visit.meetings
        met = variance = np.float64(visit.met)
        if met > _MANY_WALKERS and not rules.weighted:
            # Even splits keep their mass, so the count is binomial: steady where most walkers arrive.
            whole = np.sqrt(stats.denominator * rules.discounts[age] * rules.decay / worth)
            variance *= max(0.0, 1.0 - met / whole)
        crowd = max(0.0, (mass - 1.0) * (mass - 1.0) - met + 1.0)
        stats.crowd_variance += 4.0 * worth * worth * variance * crowd
        stats.chance_variance += 2.0 * worth * worth * met * (met - 1.0)
    was_sampled = (stats.first_sampled > 0) & (stats.first_sampled <= age)
    stats.heaviest = max(stats.heaviest, worth * mass * (may_meet(rules, stage) & was_sampled))
    stats.mass_variance += visit.mass_variance * rules.discounts[age] * next_worth
    if visit.sampled_in:
        first = age + int64(visit.sampled_in)
        stats.first_sampled = min(stats.first_sampled, first) if stats.first_sampled else first
    if visit.pair_weight:
        _add_sibling_pairs(stats, visit, visit.pair_weight * next_worth)


@inline
def _add_sibling_pairs(stats: WalkStatistics, visit: Visit, pair_weight: float) -> None:
    if visit.vertex == NO_VERTEX:
        stats.denominator += pair_weight
        return
    error_bound = unpack_fraction(int64(visit.error_bound))
    stats.other_pair_weight += pair_weight
    stats.inherited_error += pair_weight * error_bound
    doubtful = np.float32(pair_weight * (error_bound > 0.0))
    stats.leaned_on = visit.vertex if doubtful > stats.max_pair_weight else stats.leaned_on
    stats.second_pair_weight = max(stats.second_pair_weight, min(stats.max_pair_weight, doubtful))
    stats.max_pair_weight = max(stats.max_pair_weight, doubtful)
    stats.numerator -= pair_weight * visit.correction
    stats.chance_variance += (
        2.0 * pair_weight * visit.correction
    )  # meetings that are due, even if none happens


@inline
def record_overlap(
    stats: WalkStatistics, age: int, weight: float, one: tuple[float, float], other: tuple[float, float]
) -> None:
    """Both sides of a pair stand on one vertex, each with a mass and the sampled part of that."""
    stats.numerator += weight * one[0] * other[0]
    near, far = weight * other[0], weight * one[0]
    if stats.meeting_age != age:
        stats.earlier_deviations += np.sqrt(stats.crowd_variance)
        stats.meeting_age, stats.crowd_variance = age, 0.0
    stats.crowd_variance += one[1] * near * near + other[1] * far * far
