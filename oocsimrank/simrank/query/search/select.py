"""From the sums that pushes leave to lower bounds of scores, the k-th best of them, and who is still open."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s, UInt32s
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import (
    Query,
    divisor,
    is_allowed,
    late_share,
    least_twin,
    norm_of,
    out_lists,
)
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search.push import Residuals
from oocsimrank.simrank.query.search.walk import Seeds
from oocsimrank.simrank.query.search.watched import NONE_WATCHED, Watched
from oocsimrank.simrank.query.workspace import Context, Floats, Space
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

_EXCLUDED = -np.inf
_NEAR_ONE = 0.5
"""Only a vertex with a higher bound, or an open one, may be the source's twin and is looked up."""
_MAX_OPEN, _MAX_OPEN_VALUES = 1 << 17, 1 << 19
"""Candidates, and those times lanes. More would outgrow their memory, and take longer than finer pushes."""
_MAX_SORTED = 8
"""For each lane. So many best scores are kept in order, by vector operations, quicker than in heaps."""


class Found(NamedTuple):
    scores: range
    """The nodes that hold them."""
    least: Floats
    """Each lane's row is among the scores that reach this."""


class Candidates(NamedTuple):
    kept: range
    """The nodes that may be in the row. The open ones come first."""
    classes: npt.NDArray[np.uint32]
    """For each open node, the number of its class of twins."""
    vertices: npt.NDArray[np.uint32]
    """For each class, its least twin."""


class Selection(NamedTuple):
    threshold: Floats
    """The k-th best lower bound, unless the threshold was known to be higher."""
    enough: Floats
    """The slack at which only reached and watched vertices would be open."""
    candidates: Candidates | None
    """None if the slack is not enough, or if too many are open."""


def select(
    context: Context,
    sums: range,
    seeds: Seeds,
    residuals: Residuals,
    known: Floats,
    watched: Watched,
    most: int,
) -> Selection:
    """Make the open layer lower bounds, and keep the wanted ones and the open, of at most `most` classes."""
    slack, norms = residuals.slacks[0], residuals.norms
    size = min(len(sums) + len(watched.vertices), _MAX_OPEN, _MAX_OPEN_VALUES // len(slack))
    classes, vertices = np.empty(size, np.uint32), np.empty(min(size, most), np.uint32)
    threshold, enough, heaps = known.copy(), np.empty_like(known), new_heaps(context.query, len(slack))
    stop, count, class_count = _select(
        *context,
        sums.start,
        sums.stop,
        len(seeds.vertices),
        seeds.twins,
        slack,
        norms,
        *watched,
        heaps,
        threshold,
        enough,
        classes,
        vertices,
    )
    candidates = Candidates(range(sums.start, stop), classes[:count], vertices[:class_count])
    return Selection(threshold, enough, candidates if class_count >= 0 else None)


def select_sums(
    context: Context, blocks: Iterable[tuple[range, Floats, int, int]], seeds: Seeds, least: float
) -> Found:
    """The wanted scores, from sums that lack nothing. The seeds' nodes must be in place.

    A block has its vertices, their rows, how many groups of lanes a row has, and which of those is meant.
    """
    nothing, first = np.zeros((2, seeds.masses.shape[1]), np.float32), 1 + len(seeds.vertices)
    residuals, known, top = Residuals(np.zeros((0, 4), np.int64), nothing, nothing), nothing[0] + least, first
    for block, sums, parts, part in blocks:
        stop = _make_layer(*context, block.start, block.stop, sums, parts, part, seeds.twins, known, top)
        known, _, candidates = select(context, range(top, stop), seeds, residuals, known, NONE_WATCHED, 0)
        assert candidates
        top = candidates.kept.stop
    return Found(range(first, top), known)


@kernel
def _make_layer(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    stop: int,
    sums: Float32s,
    parts: int,
    part: int,
    twins: Int64s,
    known: Float32s,
    top: int,
) -> int:
    """Of the sums whose scores reach what is known. With one lane, they may lie in the table."""
    nodes = layers.nodes_of(space)
    threshold = lanes.read(known, 0, nodes.zero)
    for vertex in range(first, stop):
        value = lanes.read(sums, (vertex - first) * parts + part, nodes.zero)
        layers.enter(nodes, vertex, 0)
        if lanes.above(value, nodes.zero) and _wanted_lanes(
            _score_of(reader, query, twins, vertex, value), threshold
        ):
            layers.require(space, top, int64(1), int64(0))
            layers.put(nodes, top, vertex, value)
            layers.enter(nodes, vertex, top)
            top += 1
    return top


class _Bars(NamedTuple):
    """What decides the fate of a vertex."""

    threshold: Lanes
    """A lower bound that reaches it is wanted."""
    error_bar: Lanes
    """A vertex that may pass it is open, as the row would miss its error without that vertex."""
    rank_bar: Lanes
    """So is one that its usual loss brings above this."""
    settled_slack: Lanes
    """Unless its slack is no more than this, so that its lower bound will do for its score."""
    slack: Lanes
    """A vertex's own slack is this over its norm,"""
    early: Lanes
    late: Lanes
    """but by Cauchy-Schwarz at most these two times the parts of its norm in the first step and beyond."""


@kernel
def _select(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    top: int,
    seed_count: int,
    twins: Int64s,
    slacks: Float32s,
    norms: Float32s,
    watched: UInt32s,
    watched_norms: Float32s,
    watched_shares: Float32s,
    other_norms: Float32s,
    heaps: Float32s,
    thresholds: Float32s,
    enough: Float32s,
    classes: UInt32s,
    vertices: UInt32s,
) -> tuple[int, int, int]:
    nodes = layers.nodes_of(space)
    top = _make_bounds(reader, space, query, first, top, seed_count, twins)
    tolerance = nodes.zero + query.tolerance
    near_best = nodes.zero + query.best_score - tolerance  # unlike a k-th score, a least one may be unreached
    threshold = lanes.larger(lanes.read(thresholds, 0, nodes.zero), kth_best(space, first, top, heaps))
    slack, ranked = lanes.read(slacks, 0, nodes.zero), ranked_score(query, threshold)
    bars = _Bars(
        threshold,
        threshold + tolerance if query.ranked else lanes.smaller(threshold + tolerance, near_best),
        ranked * (1.0 + limits.RANK_SHARE),
        lanes.smaller(ranked * limits.RANK_SLACK_SHARE, tolerance),
        slack,
        lanes.read(norms, 0, nodes.zero) if query.normalized else slack,
        lanes.read(norms, 1, nodes.zero),
    )
    harmless = lanes.larger(
        bars.settled_slack, lanes.smaller(bars.error_bar, bars.rank_bar / limits.USUAL_LOSS)
    )
    lanes.write(thresholds, 0, threshold)
    blocking, least_norm = 0, np.inf
    for level in range(len(other_norms)):
        open_lanes = _open_lanes(
            bars, query, nodes.zero, np.float64(other_norms[level]), (level + 1) / len(other_norms)
        )
        blocking = blocking | open_lanes
        least_norm = min(least_norm, other_norms[level] if open_lanes else np.inf)
    lanes.write(enough, 0, harmless * min(1.0, least_norm))
    if blocking:
        layers.close_layer(space, top)
        return first, 0, -1
    for i in range(len(watched)):
        if not _open_lanes(bars, query, nodes.zero, np.float64(watched_norms[i]), 1.0):
            break
        if not _open_lanes(
            bars, query, nodes.zero, np.float64(watched_norms[i]), np.float64(watched_shares[i])
        ):
            continue
        layers.require(space, top, int64(1), int64(1))
        if is_allowed(reader, query, int64(watched[i])):
            top = layers.add(nodes, top, int64(watched[i]), nodes.zero, False)
    layers.close_layer(space, top)
    return _keep(reader, space, query, first, top, bars, twins, classes, vertices)


@inline
def ranked_score(query: Query, threshold: Lanes) -> Lanes:
    """The score that a ranking's accuracy is a share of. A row above a least score has none."""
    return lanes.larger(threshold, threshold * 0.0 + (limits.MIN_RANKED_SCORE if query.ranked else np.inf))


@helper
def _make_bounds(
    reader: ReaderRecord, space: Space, query: Query, first: int, top: int, seed_count: int, twins: Int64s
) -> int:
    nodes = layers.nodes_of(space)
    excluded = nodes.zero + _EXCLUDED
    for node in range(first, top):
        vertex = layers.vertex_at(nodes, node)
        score = _score_of(reader, query, twins, vertex, layers.value_at(nodes, node))
        layers.set_value(nodes, node, score if is_allowed(reader, query, vertex) else excluded)
    out_offsets, out_ids = out_lists(reader, query)
    for seed in range(1, 1 + seed_count * (query.exclude_linked | query.exclude_seeds)):
        vertex = layers.vertex_at(nodes, seed)
        term = lanes.where(lanes.above(layers.value_at(nodes, seed), nodes.zero), excluded, nodes.zero)
        if query.exclude_seeds:
            layers.require(space, top, int64(1), int64(1))
            top = layers.add(nodes, top, vertex, term, False)
        if query.exclude_linked:
            top = _add_to_list(space, reader.in_offsets, reader.in_ids, vertex, top, term)
            top = _add_to_list(space, out_offsets, out_ids, vertex, top, term)
    return top


@inline
def _score_of(reader: ReaderRecord, query: Query, twins: Int64s, vertex: int, total: Lanes) -> Lanes:
    scale, zero = divisor(reader, vertex) * norm_of(reader, query, vertex), total * 0.0
    score = lanes.smaller(total / scale, zero + query.best_score)
    if query.normalized and lanes.above(score, zero + _NEAR_ONE):
        score = _one_for_twins(query, twins, least_twin(reader, vertex), score)
    return score


@inline
def _one_for_twins(query: Query, twins: Int64s, twin: int, score: Lanes) -> Lanes:
    """The normalized score of a twin of the source is exactly 1, unless it is excluded."""
    for lane in range(len(twins) * query.normalized):
        if twins[lane] == twin and lanes.lane_of(score, lane) >= 0.0:
            score = lanes.where(1 << lane, score * 0.0 + 1.0, score)
    return score


@helper
def _add_to_list(space: Space, offsets: Cursor, ids: Cursor, vertex: int, top: int, term: Lanes) -> int:
    nodes, (start, stop) = layers.nodes_of(space), pages.list_span(offsets, vertex)
    layers.require(space, top, stop - start, stop - start)
    for position in range(start, stop):
        top = layers.add(nodes, top, pages.read_id(ids, position), term, False)
    return top


def new_heaps(query: Query, lane_count: int) -> Floats:
    return np.empty((query["ranked"] + 1, lane_count), np.float32)


@helper
def kth_best(space: Space, first: int, stop: int, heaps: Float32s) -> Lanes:
    """Or 0. Each column but for its last item becomes a heap of the best scores, with the least on top."""
    nodes, size = layers.nodes_of(space), len(heaps) - 1
    least = nodes.zero
    for place in range(size + 1):
        lanes.write(heaps, place, nodes.zero + (0.0 if place < size else np.inf))
    for node in range(first, stop if size else 0):
        scores = layers.value_at(nodes, node)
        better = lanes.above(scores, least)
        if better and size <= _MAX_SORTED * lanes.count(scores):  # a column in rising order is a heap too
            lower = least
            for place in range(size):
                higher = lanes.read(heaps, place + 1, scores)
                lanes.write(heaps, place, lanes.smaller(lanes.larger(scores, lower), higher))
                lower = higher
            least, better = lanes.read(heaps, 0, scores), 0
        for lane in range(lanes.count(scores) if better else 0):
            if better >> lane & 1:
                score, place = lanes.lane_of(scores, lane), 0
                while 2 * place + 1 < size:
                    child = 2 * place + 1 + (heaps[2 * place + 2, lane] < heaps[2 * place + 1, lane])
                    if heaps[child, lane] >= score:
                        break
                    heaps[place, lane], place = heaps[child, lane], child
                heaps[place, lane] = score
                least = lanes.where(1 << lane, nodes.zero + heaps[0, lane], least)
    return least


@inline
def _open_lanes(bars: _Bars, query: Query, bound: Lanes, norm: float, late_share: float) -> int:
    slack = lanes.smaller(
        lanes.smaller(bars.slack / norm, bars.early + bars.late * late_share), bound * -1.0 + query.best_score
    )
    is_hopeful = lanes.above(bound + slack, bars.error_bar) | lanes.above(
        bound + slack * limits.USUAL_LOSS, bars.rank_bar
    )
    return (is_hopeful | _wanted_lanes(bound, bars.threshold)) & lanes.above(slack, bars.settled_slack)


@inline
def _wanted_lanes(bound: Lanes, threshold: Lanes) -> int:
    return lanes.above(bound, threshold * 0.0) & ~lanes.above(threshold, bound)


@helper
def _ask_for_twins(
    reader: ReaderRecord, space: Space, query: Query, node: int, top: int, bars: _Bars, most: int
) -> None:
    """Those of the first `most` open nodes."""
    nodes = layers.nodes_of(space)
    while node < top and most > 0:
        vertex, bound, node = layers.vertex_at(nodes, node), layers.value_at(nodes, node), node + 1
        if _open_lanes(bars, query, bound, norm_of(reader, query, vertex), late_share(reader, query, vertex)):
            pages.ask_for(reader.twins, 4 * vertex, 4 * vertex + 4)
            most -= 1


@helper
def _keep(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    top: int,
    bars: _Bars,
    twins: Int64s,
    classes: UInt32s,
    vertices: UInt32s,
) -> tuple[int, int, int]:
    """Return where the kept nodes stop, and the counts of the open ones and of their classes, or -1 for that.

    Meanwhile the table has 1 more than each twin's class, and the marks have the sizes of the classes.
    """
    nodes = layers.nodes_of(space)
    space.work += top - first
    enough = query.ranked if query.twins_tie else top
    count, class_count, stop, are_few = 0, 0, first, True
    if pages.is_worth_asking(reader.twins):
        _ask_for_twins(reader, space, query, first, top, bars, len(vertices))
    for node in range(first, top):
        vertex, bound = layers.vertex_at(nodes, node), layers.value_at(nodes, node)
        if not _open_lanes(
            bars, query, bound, norm_of(reader, query, vertex), late_share(reader, query, vertex)
        ):
            layers.put(nodes, stop, vertex, bound)
            stop += _wanted_lanes(bound, bars.threshold) != 0
            continue
        twin = least_twin(reader, vertex)
        number = layers.find(nodes, twin) - 1
        are_few = count < len(classes) and (number >= 0 or class_count < len(vertices))
        if not are_few:
            break
        if number < 0:
            number, vertices[class_count] = class_count, twin
            class_count += 1
            layers.enter(nodes, twin, class_count)
            layers.set_mark(nodes, number, 0.0)
        if layers.mark_at(nodes, number) < enough:
            layers.set_mark(nodes, number, layers.mark_at(nodes, number) + 1.0)
            layers.put_in_front(nodes, first + count, stop, vertex, _one_for_twins(query, twins, twin, bound))
            classes[count], count, stop = number, count + 1, stop + 1
    for number in range(class_count):
        layers.enter(nodes, int64(vertices[number]), 0)
    return stop, count, class_count if are_few else -1
