"""Sparse vectors, with a lane for each source. They lie one after another in layers of nodes.

A node is one vertex of one layer. The last layer is open: a table gives the node of each vertex in it, or
node 0, whose values are 0.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.simrank.query.workspace import OverworkError, RoomFullError, Space, WalkTooLargeError


class Nodes(NamedTuple):
    """A workspace's addresses, which an inner loop keeps in registers."""

    table: Address
    vertices: Address
    values: Address
    marks: Address
    mark_mask: int
    zero: Lanes


@inline
def nodes_of(space: Space) -> Nodes:
    zero = lanes.zeros_like(space.lanes)
    nodes = Nodes(space.table, space.vertices, space.values, space.marks, space.mark_mask, zero)
    set_value(nodes, 0, nodes.zero)
    return nodes


@inline
def _vertex_address(nodes: Nodes, node: int) -> Address:
    return nodes.vertices + int64(node) * (8 if lanes.count(nodes.zero) == 1 else 4)


@inline
def _value_address(nodes: Nodes, node: int) -> Address:
    return nodes.values + int64(node) * (8 if lanes.count(nodes.zero) == 1 else 4 * lanes.count(nodes.zero))


@inline
def vertex_at(nodes: Nodes, node: int) -> int:
    return int64(peek(_vertex_address(nodes, node), 0, np.uint32))


@inline
def set_vertex(nodes: Nodes, node: int, vertex: int) -> None:
    poke(_vertex_address(nodes, node), 0, np.uint32(vertex))


@inline
def value_at(nodes: Nodes, node: int) -> Lanes:
    return lanes.load(_value_address(nodes, node), nodes.zero)


@inline
def lane_at(nodes: Nodes, node: int, lane: int) -> float:
    return np.float64(peek(_value_address(nodes, node), lane, np.float32))


@inline
def set_value(nodes: Nodes, node: int, value: Lanes) -> None:
    lanes.store(_value_address(nodes, node), value)


@inline
def put(nodes: Nodes, node: int, vertex: int, value: Lanes) -> None:
    set_vertex(nodes, node, vertex)
    set_value(nodes, node, value)


@inline
def put_in_front(nodes: Nodes, front: int, back: int, vertex: int, value: Lanes) -> None:
    """Of two stretches end to end, lengthen the first. It stays in order, and the second ends one later."""
    put(nodes, back, vertex_at(nodes, front), value_at(nodes, front))
    put(nodes, front, vertex, value)


@inline
def mark_at(nodes: Nodes, node: int) -> float:
    return np.float64(peek(nodes.marks, int64(node) & nodes.mark_mask, np.float32))


@inline
def set_mark(nodes: Nodes, node: int, mark: float) -> None:
    poke(nodes.marks, int64(node) & nodes.mark_mask, np.float32(mark))


@inline
def find(nodes: Nodes, vertex: int) -> int:
    return int64(peek(nodes.table, vertex, np.uint32))


@inline
def enter(nodes: Nodes, vertex: int, node: int) -> None:
    poke(nodes.table, vertex, np.uint32(node))


@inline
def find_or_make(nodes: Nodes, top: int, vertex: int) -> tuple[int, int]:
    """The vertex's node in the open layer, and the new top. A new node has nothing but its vertex."""
    node = find(nodes, vertex)
    is_new = node == 0
    node += top * is_new  # a branch would often be mispredicted
    enter(nodes, vertex, node)
    set_vertex(nodes, top, vertex)
    return node, top + is_new


@inline
def plus(total: Lanes, term: Lanes, is_long_sum: bool) -> Lanes:
    return lanes.sum_by_chance(total, term) if is_long_sum else total + term


@inline
def add(nodes: Nodes, top: int, vertex: int, value: Lanes, is_long_sum: bool) -> int:
    """Add to a vertex of the open layer, and return the new top."""
    before = value_at(nodes, find(nodes, vertex))
    node, top = find_or_make(nodes, top, vertex)
    set_value(nodes, node, plus(before, value, is_long_sum))
    return top


@helper
def close_layer(space: Space, top: int) -> None:
    """Empty the table."""
    nodes = nodes_of(space)
    while top > 1 and find(nodes, vertex_at(nodes, top - 1)) == top - 1:
        top -= 1
        enter(nodes, vertex_at(nodes, top), 0)


@inline
def require(space: Space, top: int, count: int, work: int) -> None:
    """Call this before so many nodes may be made, with the work that goes with them."""
    space.work += work
    if top + count >= space.capacity or space.work > space.max_work:
        _give_up(space, top)


@helper
def _give_up(space: Space, top: int) -> None:
    close_layer(space, top)
    if space.work > space.max_work:
        raise OverworkError
    raise RoomFullError


@helper
def give_up_walk(space: Space, top: int) -> None:
    close_layer(space, top)
    raise WalkTooLargeError
