"""What one thread holds while it answers a query, and the record by which kernels find it.

Memory: 4 bytes a vertex and up to 38 MiB. A query that outgrows its nodes is repeated in a large room, of
8 bytes a vertex and 16 MiB, or 24 MiB if that is more, which threads may have to share.
"""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate

Floats = npt.NDArray[np.float32]

WIDE = 16
"""The lanes of a group of sources. Their values fill one cache line."""
MAX_STEPS = 256
"""No walk gets this far: the highest decay and the least error need 172 steps."""
WIDE_NODES = 1 << 17
"""A group that reaches more vertices needs a large room."""
GROUP_ROOM_BYTES = 24 * MIB
"""What the least budget can spare for a large room. A group takes no more, so no budget changes its rows."""
NO_LIMIT = 1 << 62

MOVE = np.dtype(
    [
        *((name, np.int64) for name in ("node", "vertex", "key", "start", "degree", "shift")),
        ("picks", np.int64),  # how many blocks of the list are sampled, or 0 to take all of it as one block
        ("boost", np.float64),  # makes up for the nodes like this one that do not go on
    ]
)
"""A node that is about to follow the in-links of its vertex."""
MAX_MOVES = 256
"""Moves are made this many at a time: enough to keep a disk busy, and their lists fit a processor's cache."""
LINK = np.dtype([("node", np.uint32), ("share", np.float32)])
"""An in-link that a move has followed to a node of the next layer."""
MAX_LINKS = 1 << 19
BLOCK = np.dtype(
    [
        *((name, np.uint32) for name in ("node", "links_stop", "picks")),
        *((name, np.float32) for name in ("boost", "factor")),
        ("probes", np.float32, 8),  # in a move's first block, the noise of its node under eight random signs
    ]
)
"""A stretch of in-links that a candidates' walk has followed."""
MAX_BLOCKS = 1 << 16
_MARKS, _MARKS_IN_A_LARGE_GRAPH, _LARGE_GRAPH = 1 << 20, 1 << 22, 1 << 24
"""A walk notes one number for each node of its last two layers. One that has more gives way to sweeps, and
in a graph of many vertices those take minutes."""
CUT_LIST = np.dtype([("node", np.uint32), ("least_share", np.float32)])
"""A value that was pushed only along the out-links with at least this share."""
MAX_CUT_LISTS = 1 << 14

_BUFFERS = {
    "moves": (MAX_MOVES, MOVE),
    "links": (MAX_LINKS, LINK),
    "blocks": (MAX_BLOCKS, BLOCK),
    "cut_lists": (MAX_CUT_LISTS, CUT_LIST),
}
_OWN_ROOM_BYTES = (WIDE_NODES + 2 * WIDE) * 4 * (WIDE + 1)
_CANDIDATES_BYTES = 6 * MIB
"""What NumPy holds of the candidates while they are scored."""


def _space_type(lanes: int) -> np.dtype[Any]:
    numbers: tuple[str, ...] = ("table", "vertices", "values", "capacity", "ranked_lists", "work", "max_work")
    numbers += ("marks", "mark_mask", *_BUFFERS)
    return np.dtype([*((name, np.int64) for name in numbers), ("lanes", np.float32, (lanes,))])


NARROW_SPACE = _space_type(1)
WIDE_SPACE = _space_type(WIDE)
Space = Record
"""One of these two. Each kernel is compiled once for one source, and once for a group."""


class Context(NamedTuple):
    """The first three arguments of every kernel of a query."""

    reader: Record
    space: Space
    query: Record


class RoomFullError(Exception):
    """Raised in a kernel that has run out of nodes. Like the next two, it leaves the table empty."""


class WalkTooLargeError(Exception):
    """A walk has outgrown a buffer that has the same size in every budget."""


class OverworkError(Exception):
    """A kernel has reached the work that it was allowed."""


def _marks(vertices: int) -> int:
    return _MARKS if vertices < _LARGE_GRAPH else _MARKS_IN_A_LARGE_GRAPH


def workspace_bytes(vertices: int) -> int:
    buffers = 4 * _marks(vertices) + sum(count * dtype.itemsize for count, dtype in _BUFFERS.values())
    return 4 * vertices + _OWN_ROOM_BYTES + buffers + _CANDIDATES_BYTES


def large_room_nodes(vertices: int) -> int:
    """A layer that holds every vertex, and the source's walk below it."""
    return vertices + (1 << 21)


class Workspace:
    """`vertices` and `values` are views of the nodes, and `space` is the record for the kernels."""

    def __init__(self, vertices: int, ranked_lists: int) -> None:
        self._ranked_lists = ranked_lists
        self.table = allocate(vertices, np.uint32)
        self.buffers = {name: allocate(*shape) for name, shape in _BUFFERS.items()}
        self.buffers["marks"] = allocate(_marks(vertices), np.float32)
        self._own_room = allocate(_OWN_ROOM_BYTES // 4, np.float32)
        self._layouts = {lanes: self._lay_out(self._own_room, lanes) for lanes in (1, WIDE)}
        self.use(1)

    def use(self, lanes: int, large_room: Floats | None = None) -> None:
        """Work with so many lanes."""
        self.lanes, self.large_room = lanes, large_room
        size = 2 * large_room_nodes(len(self.table)) if lanes == 1 else GROUP_ROOM_BYTES // 4
        self.room = self._own_room if large_room is None else large_room[:size]
        self.space, self.vertices, self.values = (
            self._layouts[lanes] if large_room is None else self._lay_out(self.room, lanes)
        )
        self.space["work"], self.space["max_work"] = 0, NO_LIMIT

    def put_nodes(self, nodes: range, vertices: npt.ArrayLike, values: npt.ArrayLike) -> None:
        if nodes.stop >= len(self.vertices):
            raise RoomFullError
        self.vertices[nodes.start : nodes.stop], self.values[nodes.start : nodes.stop] = vertices, values

    def _lay_out(self, room: Floats, lanes: int) -> tuple[Space, npt.NDArray[np.uint32], Floats]:
        """One lane has its vertex beside it. A group's values must not straddle cache lines."""
        capacity = len(room) // (lanes + 1)
        if lanes == 1:
            values, vertices = room[: 2 * capacity : 2, None], room[1::2].view(np.uint32)
        else:
            values, vertices = room[: capacity * lanes].reshape(-1, lanes), room[-capacity:].view(np.uint32)
        space: Any = np.zeros(1, NARROW_SPACE if lanes == 1 else WIDE_SPACE)[0]
        arrays = {**self.buffers, "table": self.table, "vertices": vertices, "values": values}
        for name, array in arrays.items():
            space[name] = array.ctypes.data
        space["capacity"], space["ranked_lists"] = capacity, self._ranked_lists
        space["mark_mask"] = len(self.buffers["marks"]) - 1
        return space, vertices, values
