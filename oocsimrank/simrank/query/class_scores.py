"""Replaces a row's lower bounds by the scores of its classes of twins, whose keys lie just after the row."""

import numpy as np
from numba import boolean, float64, int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, candidates, ranking, row_keys
from oocsimrank.simrank.query.candidates import Demand
from oocsimrank.simrank.query.ranking import key_at, make_key, put_key, score_of, vertex_of
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, least_twin, norm_of
from oocsimrank.simrank.query.visits import visit
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store.pages import ReaderRecord


@helper
def stack_classes(space: Space, bar: float) -> tuple[int, int]:
    """Move the accumulator to keys after the row. Return their count, and how many are above the bar."""
    count = above = 0
    touched, places = accumulator.start_drain(space)
    for place in range(places):
        twin, hope = accumulator.take(space, touched, place)
        put_key(space, space.row_stop + count, make_key(twin, hope))
        count, above = count + (hope > 0.0), above + (hope > bar)
    return count, above


@inline
def rank_deviation(query: Query, threshold: float) -> float:
    deviation = limits.NOISE_SHARE * query.tolerance
    if query.count < WHOLE_ROW:
        deviation = min(deviation, limits.RANK_NOISE_SHARE * max(threshold, limits.MIN_RANKED_SCORE))
    return deviation


@helper
def score_classes(reader: ReaderRecord, space: Space, query: Query, count: int, demand: Demand) -> bool:
    """Score the first classes after the row, and keep only their members, if that is accurate enough.

    If it is not, and the pushes can be no finer, the best classes are scored again and the rest keep their
    lower bounds. Otherwise the noise of many hubs, divided by their small norms, would fill the top k.
    """
    slack = max(space.slack, space.list_slack) / space.source_norm
    _note_bounds(reader, space, query, count)
    reached = _score_group(reader, space, query, space.row_stop, count, demand)
    is_noisy = reached > query.tolerance
    if is_noisy:
        if reached == np.inf or not demand.is_last or slack <= query.tolerance * query.least_norm:
            return False
        count = _score_best_again(reader, space, query, count, demand, reached)
    for i in range(space.row_stop, space.row_stop + count):
        accumulator.add_one(space, vertex_of(key_at(space, i)), score_of(key_at(space, i)))
    stop = space.row_first
    for i in range(space.row_first, space.row_stop):
        vertex, bound = vertex_of(key_at(space, i)), score_of(key_at(space, i))
        plain = accumulator.sum_at(space, least_twin(reader, vertex))
        norm = norm_of(reader, query, vertex)
        score = row_keys.reported(reader, space, query, vertex, plain, space.source_norm * norm)
        if is_noisy:
            score = max(bound, min(score, bound + slack / norm))
        elif demand.has_bounds and score > 0.0:  # a walk can miss a heavy value, and then its noise too
            score = max(bound, score)
        put_key(space, stop, make_key(vertex, score))
        stop += score > 0.0
    space.row_stop = stop
    accumulator.clear(space)
    return True


@helper
def _note_bounds(reader: ReaderRecord, space: Space, query: Query, count: int) -> None:
    """Give the keys of the first classes their plain lower bounds, which a normalized score builds on."""
    for i in range(space.row_first, space.row_stop if query.normalized else 0):
        twin, bound = least_twin(reader, vertex_of(key_at(space, i))), score_of(key_at(space, i))
        if accumulator.sum_at(space, twin) == 0.0:
            accumulator.add_one(space, twin, bound * space.source_norm * norm_of(reader, query, twin))
    for i in range(space.row_stop, space.row_stop + count):
        twin = vertex_of(key_at(space, i))
        put_key(space, i, make_key(twin, accumulator.sum_at(space, twin)))
    accumulator.clear(space)
    space.far.first = space.row_stop + count


@helper
def _score_group(
    reader: ReaderRecord, space: Space, query: Query, first: int, count: int, demand: Demand
) -> float:
    """Replace some classes' lower bounds by their plain scores, by one joint walk. Return its error."""
    for i in range(count):
        key = key_at(space, first + i)
        candidates.put_candidate(space, i + 1, vertex_of(key), score_of(key))
    reached = candidates.score_candidates(reader, space, query, count, demand)
    for i in range(count):
        candidate = visit(space, i + 1)
        put_key(space, first + i, make_key(int64(candidate.vertex), candidates.plain_score(space, candidate)))
    return reached


@inline
def _score_best_again(
    reader: ReaderRecord, space: Space, query: Query, count: int, demand: Demand, reached: float
) -> int:
    """Leave the keys of the classes that may be the best with their plain scores, and return their count.

    A hub averages what the pushes dropped over so many vertices that all hubs lose nearly alike. So those
    that stay noisy get their bound and their mean loss, as far as their own walks allow.
    """
    slack = max(space.slack, space.list_slack) / space.source_norm
    count, has_all = _choose_best(reader, space, query, slack, _loss(space, count) / count)
    _note_bounds(reader, space, query, count)
    # After the classes come the noisy ones again, each as its place and its bound.
    first, noisy_first, space.far.first = space.row_stop, space.row_stop + count, space.row_stop + 2 * count
    exacting = Demand(demand.deviation, float64(0.0), boolean(True), boolean(True))
    noisy, noise, loss = int64(0), 0.0, 0.0
    for done in range(0, count, limits.RESCORED_TOGETHER):
        size = min(limits.RESCORED_TOGETHER, count - done)
        error = _score_group(reader, space, query, first + done, size, exacting)
        if error > query.tolerance:
            for i in range(size):
                put_key(space, noisy_first + noisy + i, make_key(done + i, visit(space, i + 1).bound))
            noisy, noise, loss = noisy + size, max(noise, error), loss + _loss(space, size)
    for i in range(noisy_first, noisy_first + noisy):
        place, pooled = first + vertex_of(key_at(space, i)), score_of(key_at(space, i)) + loss / noisy
        twin, own = vertex_of(key_at(space, place)), score_of(key_at(space, place))
        margin = limits.POOLED_MARGIN * noise * space.source_norm * norm_of(reader, query, twin)
        put_key(space, place, make_key(twin, max(0.0, own - margin, min(pooled, own + margin))))
    reached = max((1.0 + limits.POOLED_MARGIN) * noise, 0.0 if has_all else reached)
    if reached > query.tolerance:
        space.shortfall = max(space.shortfall, min(reached, slack / query.least_norm))
    return count


@inline
def _loss(space: Space, count: int) -> float:
    """What the pushes denied the candidates of the last joint walk, in all. It is less noisy than each."""
    loss = 0.0
    for number in range(1, count + 1):
        candidate = visit(space, number)
        loss += candidates.plain_score(space, candidate) - candidate.bound
    return max(0.0, loss)


@inline
def _choose_best(
    reader: ReaderRecord, space: Space, query: Query, slack: float, loss: float
) -> tuple[int, bool]:
    """Stack the classes whose bounds are too loose, and that would be the best if all had lost alike.

    Return how many, and whether those are all that are too loose.
    """
    for i in range(space.row_first, space.row_stop):
        twin = least_twin(reader, vertex_of(key_at(space, i)))
        norm = norm_of(reader, query, twin)
        if slack > query.tolerance * norm and accumulator.sum_at(space, twin) == 0.0:
            accumulator.add_one(space, twin, score_of(key_at(space, i)) + loss / (space.source_norm * norm))
    first, (classes, _) = space.row_stop, stack_classes(space, slack)
    most = limits.RESCORED_PER_RESULT * query.count if query.count < WHOLE_ROW else classes
    count = ranking.sort_best(space, first, first + classes, min(most, limits.MAX_RESCORED)) - first
    return count, count == classes
