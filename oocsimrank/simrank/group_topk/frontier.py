"""Sparse vectors with a lane for each source of a group. They lie in layers, one for each step.

A node is one vertex in one layer. While a layer is open, the accumulator's sums serve as a table of its
nodes. Node 0 stands for none, and its lanes are 0.

Memory: none of its own. The lanes lie on the workspace's stack, and the rest where one query keeps residuals.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Record
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek, poke, record_at
from oocsimrank.simrank.error_budget.query import MAX_STEPS
from oocsimrank.simrank.query import accumulator
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import ENTRY, MAX_RESIDUALS, STACK_ENTRIES, Space

NODE = np.dtype(
    [
        ("vertex", np.uint32),
        ("links_stop", np.uint32),  # in a walk, its links follow those of the node before it
        ("mass", np.float32),  # what the candidates' walk brings here
        ("candidate", np.uint32),  # of a contender, the node that walks for it and its twins
    ]
)
LINK = np.dtype([("node", np.uint32), ("share", np.float32)])
"""A sampled in-link, which leads to a node of the next layer."""
MAX_NODES = STACK_ENTRIES * ENTRY.itemsize // lanes.BYTES
_NODES_BYTES, _STEPS_BYTES = MAX_NODES * NODE.itemsize, (MAX_STEPS + 1) * lanes.BYTES
MAX_LINKS = (MAX_RESIDUALS * ENTRY.itemsize - _NODES_BYTES - _STEPS_BYTES) // LINK.itemsize

GROUP = np.dtype(
    [
        *((name, np.int64) for name in ("table", "nodes", "values", "links")),
        # The open layer is the nodes from `first` to `top`.
        *((name, np.int64) for name in ("first", "top", "node_limit", "link_count", "key", "steps")),
        # Step t of the sources' walk is the nodes from `walk_ends[t - 1]` to `walk_ends[t]`.
        ("walk_ends", np.int64, MAX_STEPS + 1),
        # Pushes go backwards, so the residuals of step t are from `push_ends[t + 1]` to `push_ends[t]`.
        ("push_ends", np.int64, MAX_STEPS + 2),
        ("largest_residuals", np.int64),  # the address of a vector for each step
        # The nodes with the lower bounds of scores, and in the end those with the contenders' scores.
        *((name, np.int64) for name in ("scores_first", "scores_stop")),
        ("walker_share", np.float64),  # of one source's walker; each group learns it from the one before
    ],
    align=True,
)
Group = Record
"""A GROUP."""


class Places(NamedTuple):
    """A group's addresses, which an inner loop keeps in registers."""

    table: Address
    nodes: Address
    values: Address


@inline
def begin(group: Group, space: Space) -> None:
    group.table, group.values, group.nodes = space.sums, space.stack, space.residuals.entries
    group.largest_residuals = group.nodes + _NODES_BYTES
    group.links, group.first, group.top = group.largest_residuals + _STEPS_BYTES, 1, 1
    set_value(group, 0, lanes.filled(0.0))


@inline
def places_of(group: Group) -> Places:
    return Places(group.table, group.nodes, group.values)


@inline
def node(group: Group, number: int) -> Record:
    return record_at(group.nodes, number, NODE)


@inline
def link(group: Group, number: int) -> Record:
    return record_at(group.links, number, LINK)


@inline
def vertex_at(group: Group, number: int) -> int:
    return int64(node(group, number).vertex)


@inline
def value_at(group: Group, number: int) -> Lanes:
    return lanes.load(group.values, number)


@inline
def set_value(group: Group, number: int, values: Lanes) -> None:
    lanes.store(group.values, number, values)


@inline
def move(group: Group, number: int, place: int) -> None:
    node(group, place).vertex = vertex_at(group, number)
    set_value(group, place, value_at(group, number))


@inline
def has_room(group: Group, count: int) -> bool:
    """For so many more nodes and links."""
    return group.top + count < group.node_limit and group.link_count + count < MAX_LINKS


@inline
def would_drift(space: Space, query: Query, roundings: float) -> bool:
    """Whether sums need the stochastic rounding of a single query. `roundings` is terms times result."""
    accumulator.expect_terms(space, int64(roundings), query.tolerance)
    return space.dithered != 0


@inline
def find(group: Group, vertex: int) -> int:
    """The vertex's node in the open layer, or 0."""
    return int64(peek(group.table, vertex, np.uint32))


@inline
def find_or_make(places: Places, top: int, vertex: int) -> tuple[int, int]:
    """The vertex's node in the open layer, and the new top. A new node has nothing but its vertex."""
    number = int64(peek(places.table, vertex, np.uint32))
    is_new = number == 0
    number += top * is_new  # a branch would often be mispredicted
    poke(places.table, vertex, np.uint32(number))
    record_at(places.nodes, top, NODE).vertex = vertex
    return number, top + is_new


@inline
def add(places: Places, top: int, vertex: int, values: Lanes) -> int:
    """Add to a vertex of the open layer, and return the new top."""
    before = lanes.load(places.values, int64(peek(places.table, vertex, np.uint32)))
    number, top = find_or_make(places, top, vertex)
    lanes.store(places.values, number, lanes.plus(before, values))
    return top


@helper
def close_layer(group: Group) -> None:
    """Empty the table, and open a new layer."""
    for number in range(group.first, group.top):
        poke(group.table, vertex_at(group, number), np.uint32(0))
    group.first = group.top


@inline
def keep_only(group: Group, stop: int) -> None:
    """Forget the links, and the nodes from `stop` on."""
    close_layer(group)
    group.first = group.top = stop
    group.node_limit, group.link_count = MAX_NODES, 0
