"""One walk from many candidates, which gives each the sum of the values that it meets (paper, section 3.2).

The score of v is the sum over t of the mean of x_t = D c^t P^t e_u where a walk from v stands after t steps.
Where the pushes kept their residuals, those take the place of x_t. Walks that meet go on as one, so the walks
of similar vertices cost little more than one of them. A second pass, from the last step to the first, then
gives each vertex on the way the value of all that follows it,

    value_t(b) = x_t(b) + the mean of value_(t+1) over the in-neighbours of b that were sampled.

The same pass measures the noise. Each sampled step adds its standard deviation, with a random sign, to a few
probes that are averaged like the value, so noise that comes by several paths adds up as it really does.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import peek, record_at
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, residuals, source_walk, thinning, visits
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.visits import MAX_VISITS, VISIT, put_visit, visit
from oocsimrank.simrank.query.workspace import MAX_MOVES, MOVE, Space, entry
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_MAX_WALKERS = 2.0**31
_MIN_SURVIVORS = 16
"""The mean of fewer thinned visits is too noisy to stand for the others."""


@inline
def walk(reader: ReaderRecord, space: Space, query: Query, count: int, scale: float) -> bool:
    """Record the visits of each step, from visits 1 to `count`. False if they cost too much."""
    near, far, work_limit = space.near, space.far, space.work + limits.MAX_SCORING_WORK
    far.ends[0], far.key = count + 1, mix(near.key, -1)
    space.dithered, first, stop, step = 0, int64(1), far.ends[0], int64(0)
    _thin(space, first, stop, scale * value_ahead(space, query, step), step)
    while step < near.steps and first < stop:
        while first < stop and space.work <= work_limit:
            first, moves = _choose_moves(reader, space, first, stop, step)
            source_walk.spread(reader, space, moves, int64(0))
        first, step = stop, step + 1
        stop = _visit_values(reader, space, step, stop)
        touched, places = accumulator.start_drain(space)
        for place in range(places):
            vertex, mass = accumulator.take(space, touched, place)
            put_visit(space, stop, vertex, mass, 0.0)
            stop += (mass > 0.0) & (stop < MAX_VISITS)
        if space.work > work_limit or stop >= MAX_VISITS:
            return False
        stop = far.ends[step] = _thin(space, first, stop, scale * value_ahead(space, query, step), step)
    far.steps = step
    return True


@inline
def _visit_values(reader: ReaderRecord, space: Space, step: int, stop: int) -> int:
    """Move those of the accumulator's vertices that have a value at this step to visits."""
    is_residual, near = residuals.are_kept(space), space.near
    first, end = residuals.span(space, step) if is_residual else (near.ends[step - 1], near.ends[step])
    for i in range(first, end):
        found = residuals.residual(space, i) if is_residual else entry(space, i)
        vertex = int64(found.vertex)
        mass = accumulator.sum_at(space, vertex)
        if mass > 0.0 and stop < MAX_VISITS:
            accumulator.set_sum(space, vertex, 0.0)
            factor = 1.0 if is_residual else pages.read_float(reader.diagonal, vertex)
            put_visit(space, stop, vertex, mass, factor * found.value)
            stop += 1
    return stop


@helper
def value_ahead(space: Space, query: Query, step: int) -> float:
    """About the most that a walk can still find after this step. It sets the number of walkers."""
    near, most, floor, residual = space.near, 0.0, space.near.walker_mass, 0.0
    for later in range(near.steps, step, -1):
        most = max(most, near.heaviest[later] - near.walker_mass)
        residual = max(residual, space.residuals.heaviest[later])
    for _ in range(step):
        floor *= query.decay
    most = min(most + floor, limits.EVEN_LOSS * residual) if residuals.are_kept(space) else most + floor
    return most / limits.per_step(query.decay, 1.0) if step < near.steps else 0.0


@helper
def _thin(space: Space, first: int, stop: int, rate: float, step: int) -> int:
    """Choose the visits that go on. Drop those that neither do nor have a value, and return the new stop."""
    strata, top = thinning.begin(mix(space.far.key, -2 - step)), first
    for number in range(first, stop):
        here = visit(space, number)
        wanted = min(_MAX_WALKERS, here.mass * rate)
        walkers, boost, strata = thinning.thin(strata, max(1.0, wanted) if step == 0 else wanted)
        kept = visit(space, top)
        kept.vertex, kept.mass, kept.value = here.vertex, here.mass, here.value
        kept.walkers, kept.boost, kept.found, kept.blocks = int(walkers), boost, 0.0, 0
        visits.clear_probes(kept)
        top += (walkers >= 1.0) | (kept.value > 0.0)
    return top


@helper
def _choose_moves(reader: ReaderRecord, space: Space, first: int, stop: int, step: int) -> tuple[int, int]:
    """The moves of the next visits that go on. Return the visit after them, and their count."""
    count = 0
    while first < stop and count < MAX_MOVES:
        here = visit(space, first)
        if here.walkers:
            vertex, mass = int64(here.vertex), np.float64(here.mass) * here.boost
            record_at(space.moves, count, MOVE).visit = first
            key = mix(space.far.key + step, vertex)
            count = source_walk.choose(reader, space, count, vertex, mass, np.float64(here.walkers), 0.0, key)
        first += 1
    return first, count


@inline
def gather_values(reader: ReaderRecord, space: Space) -> None:
    """The accumulator's sums serve as a table of each vertex's visit in the step after."""
    far = space.far
    for number in range(far.ends[0]):
        visit(space, number).value = 0.0
    visits.clear_probes(visit(space, 0))
    for step in range(far.steps - 1, -1, -1):
        for number in range(far.ends[step], far.ends[step + 1]):
            accumulator.set_sum(space, int64(visit(space, number).vertex), number)
        first = start = far.ends[step - 1] if step else 1
        while first < far.ends[step]:
            first, count = _choose_moves(reader, space, first, far.ends[step], step)
            source_walk.locate(reader, space, count)
            for number in range(count):
                _find_value_ahead(reader, space, record_at(space.moves, number, MOVE))
        _add_values_ahead(space, start, far.ends[step], step)
        for number in range(far.ends[step], far.ends[step + 1]):
            accumulator.set_sum(space, int64(visit(space, number).vertex), 0.0)


@inline
def _find_value_ahead(reader: ReaderRecord, space: Space, move: Record) -> None:
    """Note in a visit the mean value in the blocks that its move picked, and set its probes."""
    if move.degree == 0:
        return
    here, picks = visit(space, move.visit), move.picks
    weighted, sums, all_visits = neighbours.is_weighted(reader), space.sums, visits.first_address(space)
    total = differences = previous = 0.0
    probe0 = probe1 = probe2 = probe3 = np.float32(0.0)
    for pick in range(max(1, picks)):
        first, stop, low, width = source_walk.picked_block(reader, move, pick)
        value, scale = 0.0, 1.0 / width
        share = np.float32(scale)
        while first < stop:
            ids, run = pages.id_run(reader.in_ids, first, stop)
            cumulative = pages.byte_address(reader.in_cumulative, 4 * first) if weighted else 0
            for i in range(run):
                ahead = record_at(
                    all_visits, int64(peek(sums, int64(peek(ids, i, np.uint32)), np.float32)), VISIT
                )
                if weighted:
                    high = int64(peek(cumulative, i, np.uint32))
                    share, low = np.float32(scale * (high - low)), high
                value += share * ahead.value
                probe0, probe1 = probe0 + share * ahead.probe0, probe1 + share * ahead.probe1
                probe2, probe3 = probe2 + share * ahead.probe2, probe3 + share * ahead.probe3
            first += run
        total, differences = total + value, differences + (value - previous) * (value - previous) * (pick > 0)
        previous = value
    here.found, here.blocks, factor = total / max(1, picks), picks, np.float64(here.boost) / max(1, picks)
    here.probe0, here.probe1 = factor * probe0, factor * probe1
    here.probe2, here.probe3 = factor * probe2, factor * probe3
    if picks > 1:  # neighbouring strata show the spread within one
        visits.add_noise(here, factor * np.sqrt(differences * picks / (2 * (picks - 1))), move.key)


@inline
def _add_values_ahead(space: Space, first: int, stop: int, step: int) -> None:
    """Thinned visits get the usual value of those that survived, and a survivor's boost only its difference.

    This control variate takes out the noise of how many of a candidate's own walkers survive, which is most
    of it where walks soon mix. A survivor is compared with the others, so that there is no bias.
    """
    survivors, total = 0, 0.0
    for number in range(first, stop):
        here = visit(space, number)
        survivors, total = survivors + (here.boost != 1.0), total + here.found * (here.boost != 1.0)
    total *= survivors >= _MIN_SURVIVORS
    visit(space, 0).value = usual = total / max(1, survivors)
    for number in range(first, stop):
        here = visit(space, number)
        boost, found = np.float64(here.boost) * (here.walkers > 0), np.float64(here.found)
        others = (total - found) / (survivors - 1) if total > 0.0 and here.boost != 1.0 else usual
        here.value += others + boost * (found - others)
        # A lone block is taken to be as uncertain as it is unusual.
        gap = found - others if boost != 1.0 else min(found, abs(found - others))
        variance = gap * gap * boost * max(0.0, boost - 1.0 + boost * (here.blocks == 1))
        if variance > 0.0:
            visits.add_noise(here, np.sqrt(variance), mix(space.far.key - 1 - step, int64(here.vertex)))
