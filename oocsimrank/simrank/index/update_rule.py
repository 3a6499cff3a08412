"""The damped Jacobi update of one vertex's D, in place of the paper's Gauss-Seidel (section 2.3.1).

A walk from v gives the equation G(v) = numerator / denominator, in which the other vertices' correction
terms G have the previous pass's values. So vertices can be done in any order and on any machine, and damping
keeps the passes convergent. A walk also measures its own standard error, which sets the mass of the next
one. So the error asked for is met on the graph at hand, and work goes to the few vertices that need it.

A heavy walk is wasted while the values that it leans on are still rough. So the first pass is a light pilot,
and for some more passes a vertex that needs much mass gets only a part of it.
"""

import math

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Record, Records
from oocsimrank.simrank.error_budget.index import (
    ACCEPTED_EXCESS,
    INDEX_SHARE,
    LEAST_TWIN_DILUTION,
    MAX_DILUTION,
    MAX_INDEX_MASS,
    MAX_STEPS,
    MISSED_MEETINGS_OF_A_NORM,
    NORM_SKEW,
    NORM_TAIL_SHARE,
    PILOT_SURPRISE,
    TRUE_ERROR_SHARE,
    TWIN_DILUTION_SHARE,
    crowd_weight,
    diagonal_tolerance,
    norm_tolerance,
    unseen_visits,
    weighted_norm_weight,
)
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST, pack_mass, unpack_mass
from oocsimrank.simrank.walks.diagonal_estimates import (
    DILUTION_MASK,
    DILUTION_UNITS,
    ESTIMATE,
    HAS_TWINS,
    IN_A_CROWD,
    pack_fraction,
    unpack_fraction,
)
from oocsimrank.simrank.walks.walk_statistics import WalkStatistics, mass_growth, standard_error
from oocsimrank.store.layout import NO_VERTEX, Store

UPDATE = np.dtype(
    [
        ("estimate", ESTIMATE),
        ("vertex", np.uint32),
        # For a vertex that ended at the cap on mass, its standard error over what is accepted. Otherwise 0.
        ("excess", np.float32),
        ("leaned_on", np.uint32),
        # By `pack_fraction`: how far the true G may be from the one that the others used in this pass.
        ("move", np.uint8),
        ("padding", np.uint8),
        # The vertex needs no further walk if the move of `leaned_on` is below this.
        ("allowed_move", np.uint16),
    ]
)

_RULE = np.dtype(
    [
        ("decay", np.float64),
        ("tolerance", np.float64),
        ("relative_tolerance", np.float64),  # infinite unless norms are wanted
        ("max_noise", np.float64),  # however diluted
        ("norm_weight", np.float64),  # the factor on the variance of every norm
        ("crowd_weight", np.float64),  # and a further one in a crowd
        ("min_mass", np.float64),
        ("max_mass", np.float64),
        ("fixed_mass", np.float64),  # or 0
        ("fixed_steps", np.int64),  # or 0
        ("is_pilot", np.int64),
        ("surprise", np.float64),  # how far beyond its error bound one value of the last pass may be
        ("pilot_weight", np.float64),  # of what the pilot saw beyond this walk, the share taken as noise
        ("pending_share", np.float64),
        ("unseen_visits", np.float64),  # the most returns that a walk which ended early can have left out
        ("unseen_noisy_visits", np.float64),  # and how many of them its noise must allow for
        ("next_share", np.float64),  # of the mass that a heavy vertex needs, what the next pass gives it
    ]
)
Rule = Record

_PILOT_SHARE = 0.25  # the first pass only has to find rough values and standard errors
_UNDILUTED, _UNDILUTED_PILOT_SHARE = 1.5, 0.5
"""The worst scores come from rare meetings that both walks of an undiluted vertex missed."""
_PILOT_WEIGHT = 0.2  # its share of both walks' mass
_HELD_BACK_SHARE = 0.2  # about twice the final error, of which others inherit a fifth or so
_HEAVY = 2.5  # the growth in mass from which holding a vertex back saves more than it costs
_PENDING_SHARE, _WEIGHTED_PENDING_SHARE = 0.5, 0.75
"""Of its inherited error, what a vertex passes on at least. It is below 1, so that bounds fade.

The two ends of a heavy edge hand an error back and forth, and it fades slowly.
"""
_LEANING_SHARE = 0.5  # of the tolerance, what a vertex may lose to the move of the one value that it leans on
_UNDAMPED_GAIN, _DAMPING = 0.5, 0.6
"""The gain is how much of others' errors a vertex takes on. Above 1, undamped passes can diverge."""


def make_rule(settings: IndexSettings, normalize: bool, store: Store, number: int) -> Rule:
    """The constants of pass `number`, counted from 0."""
    decay, rule = settings.decay, np.zeros(1, _RULE)[0]
    rule["decay"], rule["tolerance"] = decay, diagonal_tolerance(decay, settings.error)
    rule["relative_tolerance"] = norm_tolerance(settings.error) if normalize else math.inf
    rule["max_noise"] = MAX_DILUTION * INDEX_SHARE * settings.error
    rule["norm_weight"] = weighted_norm_weight(decay) if store.is_weighted else 1.0
    rule["crowd_weight"] = crowd_weight(store.vertices)
    rule["min_mass"] = 4 / math.sqrt(decay)  # a few walkers must survive the first step, to meet at all
    rule["max_mass"] = MAX_INDEX_MASS
    rule["fixed_mass"] = max(settings.samples, rule["min_mass"]) if settings.samples else 0
    rule["fixed_steps"] = settings.steps or 0
    rule["is_pilot"] = number == 0 and settings.passes != 1
    rule["surprise"] = PILOT_SURPRISE * decay**2 if number == 1 else 0
    rule["pilot_weight"] = _PILOT_WEIGHT if number == 1 else 0
    rule["pending_share"] = _WEIGHTED_PENDING_SHARE if store.is_weighted else _PENDING_SHARE
    if store.is_weighted:
        rule["unseen_visits"], rule["unseen_noisy_visits"] = unseen_visits(decay)
    # Errors fade about as fast from pass to pass as walks do from step to step. One pass suits c = 0.6.
    held_passes = min(max(1, round(math.log(0.6, decay))), (settings.passes or math.inf) - 2)
    rule["next_share"] = _HELD_BACK_SHARE if number < held_passes else 1.0
    return rule


def requests_for(rule: Rule, pending: Records) -> Records:
    requests = np.empty(len(pending), WALK_REQUEST)
    _fill_requests(rule, pending, requests)
    return requests


@kernel
def _fill_requests(rule: Rule, pending: Records, requests: Records) -> None:
    for i in range(len(pending)):
        request, estimate = requests[i], pending[i].estimate
        steps = rule.fixed_steps or _steps(rule, estimate)
        request.first, request.second = pending[i].vertex, NO_VERTEX
        request.via_hubs = estimate.dilution & IN_A_CROWD > 0
        request.mass, request.steps = _mass(rule, estimate), max(2, steps >> rule.is_pilot)


@kernel
def improve(rule: Rule, statistics: Records, updates: Records) -> None:
    """Fold each vertex's walk into its estimate."""
    for i in range(len(statistics)):
        stats, update, estimate = statistics[i], updates[i], updates[i].estimate
        weight = np.float64(stats.denominator)
        residual = stats.numerator / weight - estimate.correction
        # A walk that saw too few meetings takes its noise to be too small as well. Its pilot may know better.
        doubt = rule.pilot_weight * min(0.0, residual) * weight
        stats.chance_variance += doubt * doubt
        gain = stats.other_pair_weight / weight
        change = residual / (1.0 + _DAMPING * max(0.0, gain - _UNDAMPED_GAIN))
        correction = min(max(estimate.correction + change, 0.0), rule.decay)
        if correction != estimate.correction + change:  # the true value is inside the limits
            residual = change = correction - estimate.correction
        estimate.correction = correction
        inherited = stats.inherited_error / weight + abs(residual - change)

        visits = _visits(rule, estimate, weight, rule.unseen_visits)
        noisy_visits = _visits(rule, estimate, weight, rule.unseen_noisy_visits)
        tolerance = _tolerance(rule, estimate, _dilution(estimate) / visits)
        noise = standard_error(stats, weight)
        needed, excess = _judge(rule, stats, estimate, _allowed_noise(rule, estimate) / noisy_visits)
        if rule.relative_tolerance < np.inf:
            needed_by_norm, excess_of_norm = _judge_norm(rule, stats, estimate)
            needed, excess = max(needed, needed_by_norm), max(excess, excess_of_norm)
        is_resampled = rule.is_pilot or needed > unpack_mass(int64(estimate.mass), 8)
        is_good = not is_resampled and inherited <= tolerance
        if not is_good or rule.surprise * stats.max_pair_weight > tolerance * weight:
            # A residual can be small by chance while the neighbours are still about to move. The pilot is
            # exempt, as all that it inherits is the crude bound that every vertex starts with.
            pending = 0.0 if rule.is_pilot else rule.pending_share * inherited / max(1.0, gain)
            bound = min(inherited, max(pending, 1.5 * abs(residual)))
            # A repeated walk draws the same numbers, so only a new mass brings new noise.
            estimate.error_bound = pack_fraction(bound + TRUE_ERROR_SHARE * noise * is_resampled)
            estimate.mass = _next_mass(rule, int64(estimate.mass), needed)
            if is_good and excess <= 1.0 and rule.surprise * stats.second_pair_weight <= tolerance * weight:
                update.leaned_on = stats.leaned_on
                update.allowed_move = pack_fraction(
                    _LEANING_SHARE * tolerance * weight / stats.max_pair_weight
                )
        else:
            estimate.error_bound = estimate.mass = 0
            update.excess = excess * (excess > 1.0)
        update.move = pack_fraction(abs(change) + unpack_fraction(int64(estimate.error_bound)))


@inline
def _visits(rule: Rule, estimate: Record, weight: float, most_unseen: float) -> float:
    """How often a score counts the vertex's error: once for each time that both its walks are there.

    A walk measures that, but it ends once its walkers are all in one place, where they may swing along a
    heavy edge for ever. Each visit adds D to the vertex's score with itself, so there are 1 / D at most.
    """
    mass, most = _mass(rule, estimate), 1.0 / (1.0 - min(rule.decay, squared_norm(estimate)))
    return max(1.0, weight / (mass * mass), min(most, most_unseen))


@helper
def _judge(rule: Rule, stats: WalkStatistics, estimate: Record, tolerance: float) -> tuple[float, float]:
    """The mass that would meet the tolerance, or 0 if this walk's did, and its error over that accepted."""
    if rule.fixed_mass or not stats.first_sampled:
        return 0.0, 0.0
    mass, weight = _mass(rule, estimate), np.float64(stats.denominator)
    least = np.sqrt(MISSED_MEETINGS_OF_A_NORM / tolerance)
    excess = standard_error(stats, weight) / (ACCEPTED_EXCESS * tolerance)
    if excess <= 1.0 and least <= ACCEPTED_EXCESS * mass:
        return 0.0, excess
    return min(rule.max_mass, max(least, mass * mass_growth(stats, weight, tolerance))), excess


@helper
def _judge_norm(rule: Rule, stats: WalkStatistics, estimate: Record) -> tuple[float, float]:
    """The same for the norm. The variances in `stats` are raised to what it must allow for."""
    tolerance, factor = rule.relative_tolerance * squared_norm(estimate), _norm_weight(rule, estimate)
    stats.crowd_variance += NORM_SKEW * stats.heaviest * tolerance * stats.denominator
    stats.crowd_variance *= factor
    stats.mass_variance *= factor
    return _judge(rule, stats, estimate, tolerance)


@inline
def _norm_weight(rule: Rule, estimate: Record) -> float:
    return rule.norm_weight * (rule.crowd_weight if estimate.dilution & IN_A_CROWD else 1.0)


@inline
def _next_mass(rule: Rule, packed: int, needed: float) -> int:
    mass = unpack_mass(packed, 8)
    if needed > _HEAVY * mass:
        needed *= rule.next_share
    return max(packed + 1, pack_mass(needed, 8)) if needed > mass else packed


@inline
def noise_limit(rule: Rule, estimate: Record) -> float:
    """What the vertex's place in the graph asks of its walk, for plain scores and for its norm."""
    return min(_allowed_noise(rule, estimate), _tolerance(rule, estimate, np.inf))


@inline
def _tolerance(rule: Rule, estimate: Record, dilution: float) -> float:
    """How far off the values that a vertex leans on may leave it."""
    of_norm = rule.relative_tolerance * squared_norm(estimate) / np.sqrt(_norm_weight(rule, estimate))
    return min(rule.tolerance * dilution, of_norm)


@inline
def _steps(rule: Rule, estimate: Record) -> int:
    """A pair of walks that has not met after these is worth less than the tolerance."""
    of_norm = NORM_TAIL_SHARE * rule.relative_tolerance * squared_norm(estimate)
    tolerance = min(rule.tolerance * _dilution(estimate), of_norm)
    return min(MAX_STEPS, int(np.log(tolerance) / np.log(rule.decay)))


@inline
def squared_norm(estimate: Record) -> float:
    return unpack_fraction(int64(estimate.first_meeting)) + estimate.correction


@inline
def _dilution(estimate: Record) -> float:
    return (estimate.dilution & DILUTION_MASK) / DILUTION_UNITS


@inline
def _allowed_noise(rule: Rule, estimate: Record) -> float:
    """Diluting by d averages about d vertices, whose noise is independent unless they are twins."""
    dilution = _dilution(estimate)
    if estimate.dilution & HAS_TWINS:
        return rule.tolerance * min(dilution, max(LEAST_TWIN_DILUTION, TWIN_DILUTION_SHARE * dilution))
    return min(rule.max_noise, rule.tolerance * dilution * np.sqrt(max(1.0, rule.decay * dilution)))


@inline
def _mass(rule: Rule, estimate: Record) -> float:
    mass = unpack_mass(int64(estimate.mass), 8)
    share = _UNDILUTED_PILOT_SHARE if _dilution(estimate) < _UNDILUTED else _PILOT_SHARE
    return max(mass * share, rule.min_mass) if rule.is_pilot else mass
