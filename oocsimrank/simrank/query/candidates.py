"""Scores candidates against the source's walk, by one joint walk from all of them (paper, section 3.2).

The score of v is the sum over t of the mean of x_t = D c^t P^t e_u where a walk from v stands after t steps.
Walks that meet go on as one, so the walks of similar vertices cost little more than one of them. A second
pass, from the last step to the first, then gives each vertex on the way the value of all that follows it,

    value_t(b) = x_t(b) + the mean of value_(t+1) over the in-neighbours of b that were sampled,

The same pass measures the noise. Each sampled step adds its standard deviation, with a random sign, to a few
probes that are averaged like the value, so noise that comes by several paths adds up as it really does. The
walk is repeated with more walkers until each candidate is accurate enough.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import peek, record_at
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, source_walk
from oocsimrank.simrank.query.request import Query, norm_of
from oocsimrank.simrank.query.workspace import ENTRY, MAX_MOVES, MOVE, Space, WorkspaceFullError, entry
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_PROBES = 4
VISIT = np.dtype(
    [
        ("vertex", np.uint32),
        ("walkers", np.uint32),  # 0 if the walk does not go on from here
        ("mass", np.float32),  # each candidate starts with 1 / the standard deviation allowed to it
        ("boost", np.float32),  # makes up for the visits like this one that do not go on
        ("value", np.float32),
        *((f"probe{number}", np.float32) for number in range(_PROBES)),
        ("padding", np.float32),
    ]
)
_ENTRY_BYTES = ENTRY.itemsize
_VISIT_ENTRIES = VISIT.itemsize // _ENTRY_BYTES
_MAX_VISITS = 1 << 17
"""They fit beside the source's walk on a large stack."""
_MAX_WALKERS = 2.0**31


@inline
def visit(space: Space, number: int) -> Record:
    """Visit 0 stands for every vertex that has no value. The candidates follow it, and then each step."""
    return record_at(space.stack + _ENTRY_BYTES * space.far.first, number, VISIT)


@inline
def put_visit(space: Space, number: int, vertex: int, mass: float, value: float) -> None:
    if space.far.first + _VISIT_ENTRIES * (number + 1) > space.stack_size:
        raise WorkspaceFullError
    new = visit(space, number)
    new.vertex, new.mass, new.value = vertex, mass, value


@inline
def variance_of(here: Record) -> float:
    squares = here.probe0 * here.probe0 + here.probe1 * here.probe1
    return np.float64(squares + here.probe2 * here.probe2 + here.probe3 * here.probe3) / _PROBES


@inline
def deviation_of(reader: ReaderRecord, space: Space, query: Query, candidate: Record) -> float:
    """The standard deviation of a candidate's score, as it is reported."""
    norms = space.source_norm * norm_of(reader, query, int64(candidate.vertex))
    return np.sqrt(variance_of(candidate)) / norms


@helper
def score_candidates(reader: ReaderRecord, space: Space, query: Query, count: int) -> float:
    """Give visits 1 to `count` their scores, as closely as the limit on work allows. Return their error."""
    nothing = visit(space, 0)
    nothing.value = nothing.probe0 = nothing.probe1 = nothing.probe2 = nothing.probe3 = 0.0
    space.far.ends[0], space.far.key = count + 1, mix(space.near.key, -1)
    scale, error, is_capped = _first_scale(space, query, count), np.inf, False
    while scale * limits.MAX_WALKERS > 1.0:
        began = space.work
        if not _walk_jointly(reader, space, query, scale):
            if error < np.inf:
                break
            scale, is_capped = scale / limits.MAX_GROWTH, True
            continue
        _gather_values(reader, space)
        # The ranking needs the usual candidate to be accurate, and the error needs every one.
        mean = worst = 0.0
        for number in range(1, count + 1):
            candidate = visit(space, number)
            mean += variance_of(candidate) * candidate.mass * candidate.mass / count
            worst = max(
                worst,
                deviation_of(reader, space, query, candidate) / (limits.WORST_NOISE_SHARE * query.tolerance),
            )
        excess, error = max(mean, worst * worst), worst * query.tolerance
        growth = min(limits.MAX_SCORING_GROWTH, limits.GROWTH_MARGIN * excess)
        if worst <= 1.0:  # more walkers would serve only the ranking
            growth = min(growth, limits.MAX_RANKING_WORK / (space.work - began + 1))
        if excess <= 1.0 or growth < limits.GROWTH_MARGIN or is_capped or scale > limits.MAX_WALKERS:
            break
        scale *= growth
    return error


@inline
def _first_scale(space: Space, query: Query, count: int) -> float:
    mass = 0.0
    for number in range(1, count + 1):
        mass += visit(space, number).mass
    affordable = limits.FIRST_PASS_WALKERS / max(1.0, mass * _value_ahead(space, query, int64(0)))
    return min(limits.FIRST_WALKERS, max(limits.MIN_FIRST_WALKERS, affordable))


@inline
def _walk_jointly(reader: ReaderRecord, space: Space, query: Query, scale: float) -> bool:
    """Record the visits of each step. False if they cost too much."""
    near, far, work_limit = space.near, space.far, space.work + limits.MAX_SCORING_WORK
    space.dithered, first, stop, step = 0, int64(1), far.ends[0], int64(0)
    _thin(space, first, stop, scale * _value_ahead(space, query, step), step)
    while step < near.steps and first < stop:
        while first < stop and space.work <= work_limit:
            first, count = _choose_moves(reader, space, first, stop, step)
            source_walk.spread(reader, space, count, int64(0))
        first, step = stop, step + 1
        for i in range(near.ends[step - 1], near.ends[step]):
            vertex = int64(entry(space, i).vertex)
            mass = accumulator.sum_at(space, vertex)
            if mass > 0.0 and stop < _MAX_VISITS:
                accumulator.set_sum(space, vertex, 0.0)
                put_visit(
                    space,
                    stop,
                    vertex,
                    mass,
                    entry(space, i).value * pages.read_float(reader.diagonal, vertex),
                )
                stop += 1
        touched, count = accumulator.start_drain(space)
        for place in range(count):
            vertex, mass = accumulator.take(space, touched, place)
            put_visit(space, stop, vertex, mass, 0.0)
            stop += (mass > 0.0) & (stop < _MAX_VISITS)
        if space.work > work_limit or stop >= _MAX_VISITS:
            return False
        stop = far.ends[step] = _thin(space, first, stop, scale * _value_ahead(space, query, step), step)
    far.steps = step
    return True


@inline
def _value_ahead(space: Space, query: Query, step: int) -> float:
    """About the most that a walk can still find after this step. It sets the number of walkers."""
    near, most, floor = space.near, 0.0, space.near.walker_mass
    for later in range(near.steps, step, -1):
        most = max(most, near.heaviest[later] - near.walker_mass)
    for _ in range(step):
        floor *= query.decay
    return (most + floor) / limits.per_step(query.decay, 1.0) if step < near.steps else 0.0


@helper
def _thin(space: Space, first: int, stop: int, rate: float, step: int) -> int:
    """Choose the visits that go on. Drop those that neither do nor have a value, and return the new stop."""
    key = mix(space.far.key, -2 - step)
    point, drawn, passed, top = uniform(key), 0, 0.0, first
    for number in range(first, stop):
        here = visit(space, number)
        walkers, boost = min(_MAX_WALKERS, here.mass * rate), 1.0
        if step == 0:
            walkers = max(1.0, walkers)
        elif walkers < 1.0:
            passed += walkers
            points = 0.0
            if passed > point:
                points, point, drawn = source_walk.points_passed(passed, point, drawn, key)
                boost = points / walkers
            walkers = points
        kept = visit(space, top)
        kept.vertex, kept.mass, kept.value = here.vertex, here.mass, here.value
        kept.walkers, kept.boost = int(walkers), boost
        kept.probe0 = kept.probe1 = kept.probe2 = kept.probe3 = 0.0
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
def _gather_values(reader: ReaderRecord, space: Space) -> None:
    """The accumulator's sums serve as a table of each vertex's visit in the step after."""
    far = space.far
    for number in range(1, far.ends[0]):
        visit(space, number).value = 0.0
    for step in range(far.steps - 1, -1, -1):
        for number in range(far.ends[step], far.ends[step + 1]):
            accumulator.set_sum(space, int64(visit(space, number).vertex), number)
        first = far.ends[step - 1] if step else 1
        while first < far.ends[step]:
            first, count = _choose_moves(reader, space, first, far.ends[step], step)
            source_walk.locate(reader, space, count)
            for number in range(count):
                _add_value_ahead(reader, space, record_at(space.moves, number, MOVE))
        for number in range(far.ends[step], far.ends[step + 1]):
            accumulator.set_sum(space, int64(visit(space, number).vertex), 0.0)


@inline
def _add_value_ahead(reader: ReaderRecord, space: Space, move: Record) -> None:
    """Give a visit the mean value in the blocks that its move picked, and set its probes."""
    if move.degree == 0:
        return
    here, picks, key = visit(space, move.visit), move.picks, move.key
    weighted, sums, visits = (
        neighbours.is_weighted(reader),
        space.sums,
        space.stack + _ENTRY_BYTES * space.far.first,
    )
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
                    visits, int64(peek(sums, int64(peek(ids, i, np.uint32)), np.float32)), VISIT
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
    # Neighbouring strata show the spread within one. A lone block is taken to be as uncertain as it is large.
    sampling = differences * picks / (2 * (picks - 1)) if picks > 1 else total * total * picks
    boost = np.float64(here.boost)
    factor = boost / max(1, picks)
    noise = factor * np.sqrt(sampling + total * total * (1.0 - 1.0 / boost))
    here.value += factor * total
    here.probe0 = factor * probe0 + noise * _sign(key, 60)
    here.probe1 = factor * probe1 + noise * _sign(key, 61)
    here.probe2 = factor * probe2 + noise * _sign(key, 62)
    here.probe3 = factor * probe3 + noise * _sign(key, 63)


@inline
def _sign(key: int, bit: int) -> int:
    return (key >> bit & 1) * 2 - 1
