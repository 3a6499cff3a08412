"""Samples in-links as one source's walk does, but keeps them, so that all lanes can follow the same ones."""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper
from oocsimrank.runtime.compiled.raw_memory import peek, record_at
from oocsimrank.simrank.group_topk import frontier
from oocsimrank.simrank.group_topk.frontier import LINK, Group, node
from oocsimrank.simrank.query import source_walk
from oocsimrank.simrank.query.workspace import MOVE, Space
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord


@helper
def sample_links(reader: ReaderRecord, space: Space, group: Group, count: int) -> bool:
    """Link the node of each move to the open layer, by shares that add up to the move's value.

    New nodes are empty. False if there is no room.
    """
    source_walk.locate(reader, space, count)
    weighted, places, began = neighbours.is_weighted(reader), frontier.places_of(group), group.top
    for number in range(count):
        move = record_at(space.moves, number, MOVE)
        for pick in range(max(1, move.picks) if move.degree else 0):
            first, stop, low, width = source_walk.picked_block(reader, move, pick)
            if not frontier.has_room(group, stop - first):
                return False
            scale = share = move.value / (max(1, move.picks) * width)
            space.work += stop - first
            while first < stop:
                ids, run = pages.id_run(reader.in_ids, first, stop)
                cumulative = pages.byte_address(reader.in_cumulative, 4 * first) if weighted else 0
                top, links, done = group.top, group.links, group.link_count
                for i in range(run):
                    if weighted:
                        high = int64(peek(cumulative, i, np.uint32))
                        share, low = scale * (high - low), high
                    target, top = frontier.find_or_make(places, top, int64(peek(ids, i, np.uint32)))
                    new = record_at(links, done + i, LINK)
                    new.node, new.share = target, share
                group.top, group.link_count, first = top, done + run, first + run
        node(group, move.visit).links_stop = group.link_count
    for number in range(began, group.top):
        node(group, number).mass = 0.0
        frontier.set_value(group, number, lanes.filled(0.0))
    return True
