"""One step of a walk along in-links, for the source's walk and the candidates' alike.

A node that is worth a walker or more goes on whole. Lighter ones are thinned to whole walkers, without bias.
A walker is spread over a block of adjacent in-links rather than sent along one: that costs no further read,
and divides the variance at each of them. With a walker for each block, a list is followed exactly.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import peek, record_at
from oocsimrank.simrank.error_budget.query import LIST_WORK
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search.nodes import Nodes
from oocsimrank.simrank.query.workspace import LINK, MAX_LINKS, MOVE, Space
from oocsimrank.simrank.walks import neighbours, running_sums
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_BLOCK_SHIFT, _LONG_BLOCK_SHIFT = 3, 5
"""A block is 8 in-links, and the last of a list up to 15. It is 32 in a source's walk with weights, since a
few links can hold most of its share, and for noisy candidates, as a list costs more to find than to read."""


class Strata(NamedTuple):
    """The light nodes lie end to end, and each unit of their length holds one random point: a walker."""

    key: int
    passed: float
    point: float
    drawn: int


@inline
def begin_step(key: int) -> Strata:
    return Strata(key, 0.0, uniform(key), int64(0))


@inline
def move_at(space: Space, number: int) -> Record:
    return record_at(space.moves, number, MOVE)


@inline
def link_at(space: Space, number: int) -> Record:
    return record_at(space.links, number, LINK)


@inline
def offer(
    reader: ReaderRecord, space: Space, nodes: Nodes, count: int, node: int, wanted: float, strata: Strata
) -> tuple[int, Strata]:
    """Give a node that is worth `wanted` walkers its chance of a move. Return the new count of moves."""
    key, passed, point, drawn = strata
    walkers, boost = wanted, 1.0
    if wanted < 1.0:
        passed, walkers = passed + wanted, 0.0
        while point < passed:
            walkers, drawn = walkers + 1.0, drawn + 1
            point = drawn + uniform(mix(key, -drawn))
        boost = walkers / wanted
    if walkers:
        move, vertex = move_at(space, count), layers.vertex_at(nodes, node)
        move.node, move.vertex, move.key, move.boost = node, vertex, mix(key, vertex), boost
        move.picks = int(min(walkers, MAX_LINKS))
        pages.prefetch_word(reader.in_offsets, vertex)
    return count + (walkers > 0.0), Strata(key, passed, point, drawn)


@helper
def locate(reader: ReaderRecord, space: Space, count: int, has_long_blocks: bool) -> None:
    """Find the lists of the moves, and start loading them all: waiting for each in turn takes far longer."""
    shift = _LONG_BLOCK_SHIFT if has_long_blocks else _BLOCK_SHIFT
    is_asking = pages.is_worth_asking(reader.in_ids)
    for number in range(count if is_asking else 0):
        pages.ask_for_span(reader.in_offsets, move_at(space, number).vertex)
    for number in range(count):
        move = move_at(space, number)
        start, stop = pages.list_span(reader.in_offsets, move.vertex)
        move.start, move.degree, move.shift = start, stop - start, shift
        move.picks *= move.picks < move.degree >> shift
        offset = neighbours.spread_position(0, max(1, move.picks), move.degree, move.key) * (move.picks > 0)
        pages.prefetch_byte(reader.in_ids, 4 * (start + (offset >> shift << shift)))
        pages.prefetch_byte(reader.in_ids, 4 * (start + offset + (1 << shift)))
        if is_asking:
            _ask_for_blocks(reader, move)
    space.work += LIST_WORK * count


@helper
def _ask_for_blocks(reader: ReaderRecord, move: Record) -> None:
    if not move.picks:
        neighbours.ask_for_links(reader, move.start, move.start + move.degree)
    for pick in range(move.picks):
        position = neighbours.spread_position(pick, move.picks, move.degree, move.key + pick)
        first, stop = _block_around(move, position)
        neighbours.ask_for_links(reader, first, stop)


@inline
def blocks_of(move: Record) -> int:
    """A whole list is one block, unless it is a hub's that does not fit the links."""
    return move.picks or max(1, -(-move.degree // MAX_LINKS))


@inline
def _picked_block(reader: ReaderRecord, move: Record, pick: int) -> tuple[int, int]:
    """A block drawn by its share from one of the move's equal strata, or else a piece of its whole list."""
    start, degree, weighted = move.start, move.degree, neighbours.is_weighted(reader)
    if not move.picks:
        return start + pick * MAX_LINKS, start + min(degree, (pick + 1) * MAX_LINKS)
    length = running_sums.WHOLE if weighted else degree
    position = neighbours.spread_position(pick, move.picks, length, move.key + pick)
    if weighted:
        position = running_sums.position_at(reader.in_cumulative, start, degree, position)
    return _block_around(move, position)


@inline
def _block_around(move: Record, position: int) -> tuple[int, int]:
    start, degree, shift = move.start, move.degree, move.shift
    last = (degree >> shift) - 1
    block = min(position >> shift, last)
    return start + (block << shift), start + (degree if block == last else (block + 1) << shift)


@helper
def follow(
    reader: ReaderRecord, space: Space, move: Record, pick: int, top: int, links: int
) -> tuple[int, int, float]:
    """Link one block of a move to the open layer, whose new nodes get values and marks of 0.

    Return the new top, the new count of links, and the factor on their shares that makes up for the others.
    """
    nodes, weighted, all_links = layers.nodes_of(space), neighbours.is_weighted(reader), space.links
    first, stop = _picked_block(reader, move, pick)
    if links + stop - first > MAX_LINKS or top + stop - first - move.node > nodes.mark_mask:
        layers.give_up_walk(space, top)
    layers.require(space, top, stop - first, stop - first)
    old_top, share, covered = top, 1.0 / max(1, move.degree), (stop - first) / max(1, move.degree)
    lowest = low = pages.read_id(reader.in_cumulative, first - 1) if weighted and first > move.start else 0
    while first < stop:
        ids, run = pages.id_run(reader.in_ids, first, stop)
        cumulative = pages.byte_address(reader.in_cumulative, 4 * first) if weighted else 0
        for i in range(run):
            if weighted:
                high = int64(peek(cumulative, i, np.uint32))
                share, low = (high - low) * (1.0 / running_sums.WHOLE), high
            link = record_at(all_links, links + i, LINK)
            link.node, top = layers.find_or_make(nodes, top, int64(peek(ids, i, np.uint32)))
            link.share = share
        first, links = first + run, links + run
    for node in range(old_top, top):
        layers.set_value(nodes, node, nodes.zero)
        layers.set_mark(nodes, node, 0.0)
    if weighted:
        covered = max(1, low - lowest) / running_sums.WHOLE
    return top, links, 1.0 / (move.picks * covered) if move.picks else 1.0
