"""The threshold of each lane, the vertices that could still reach it, and the rows that they make."""

import numpy as np

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.simrank.group_topk import frontier
from oocsimrank.simrank.group_topk.frontier import Group, node, set_value, value_at, vertex_at
from oocsimrank.simrank.group_topk.pushes import divisor
from oocsimrank.simrank.query import ranking
from oocsimrank.simrank.query.request import Query, is_allowed, least_twin
from oocsimrank.simrank.query.workspace import ENTRY, Space
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

_HALVINGS = 12
"""They bring a threshold within a four-thousandth of the lane's best score."""
_TIE_SHARE = 0.9999
"""A score just below the threshold may print like one above it, and then ranks by its vertex."""
_KEYS_PER_NODE = lanes.BYTES // ENTRY.itemsize


@inline
def make_bounds(reader: ReaderRecord, query: Query, group: Group) -> None:
    """Turn the pushed sums of the open layer into the lower bounds of allowed vertices."""
    for lane in range(group.walk_ends[0] - 1 if query.exclude_linked else 0):
        _rule_out_list(group, lane, reader.in_offsets, reader.in_ids)
        _rule_out_list(group, lane, reader.out_offsets, reader.out_ids)
    top = group.scores_first = group.first
    frontier.close_layer(group)
    for number in range(top, group.top):
        vertex = node(group, top).vertex = vertex_at(group, number)
        set_value(group, top, lanes.scaled(value_at(group, number), 1.0 / divisor(reader, vertex)))
        top += is_allowed(query, vertex)
    group.first = group.top = group.scores_stop = top


@helper
def _rule_out_list(group: Group, lane: int, offsets: Cursor, ids: Cursor) -> None:
    """Give those in the list of a lane's source a bound that no loss can raise."""
    start, stop = pages.list_span(offsets, vertex_at(group, 1 + lane))
    for position in range(start, stop):
        number = frontier.find(group, pages.read_id(ids, position))
        if number:
            set_value(group, number, lanes.with_lane(value_at(group, number), lane, -np.inf))


@helper
def thresholds_of(query: Query, group: Group) -> Lanes:
    """What the wanted number of scores exceed, or else 0, by bisection in all lanes at once."""
    first, stop = group.scores_first, group.scores_stop
    low = high = zero = lanes.filled(0.0)
    for number in range(first, stop):
        high = lanes.larger(high, value_at(group, number))
    one, too_few = lanes.filled(1.0), lanes.filled(query.count - 1)
    for _ in range(_HALVINGS):
        middle, counts = lanes.scaled(lanes.plus(low, high), 0.5), zero
        for number in range(first, stop):
            counts = lanes.plus(counts, lanes.where_above(value_at(group, number), middle, one, zero))
        low = lanes.where_above(counts, too_few, middle, low)
        high = lanes.where_above(counts, too_few, high, middle)
    return low


@inline
def choose(reader: ReaderRecord, group: Group, bars: Lanes, most: int) -> bool:
    """Keep the bounds that are above a bar, and open a layer with one candidate for each class of twins.

    False if there are more than `most` of those, or no room.
    """
    first = top = group.scores_first
    for number in range(first, group.top):
        frontier.move(group, number, top)
        top += lanes.above(value_at(group, top), bars) != 0
    group.first = group.top = group.scores_stop = top
    if not frontier.has_room(group, top - first):
        return False
    places = frontier.places_of(group)
    for number in range(first, top):
        twin = least_twin(reader, vertex_at(group, number))
        node(group, number).candidate, group.top = frontier.find_or_make(places, group.top, twin)
    return group.top - top <= most


@inline
def add_losses(query: Query, group: Group) -> Lanes:
    """Turn the contenders' bounds into scores, and return each lane's largest loss."""
    most = lanes.filled(0.0)
    for number in range(group.scores_first, group.scores_stop):
        losses = value_at(group, node(group, number).candidate)
        most = lanes.larger(most, losses)
        set_value(
            group,
            number,
            lanes.smaller(lanes.filled(query.decay), lanes.plus(value_at(group, number), losses)),
        )
    return most


@inline
def rank(space: Space, query: Query, group: Group, lane: int, threshold: float) -> None:
    """Put a lane's row on the stack, where the candidates' nodes were."""
    top = space.row_first = _KEYS_PER_NODE * group.scores_stop
    for number in range(group.scores_first, group.scores_stop):
        score = lanes.lane_of(value_at(group, number), lane)
        ranking.put_key(space, top, ranking.make_key(vertex_at(group, number), score))
        top += score > _TIE_SHARE * threshold
    space.row_stop, space.shortfall = ranking.sort_best(space, space.row_first, top, query.count), 0.0
