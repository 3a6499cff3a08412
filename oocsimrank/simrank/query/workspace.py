"""What one thread holds while it answers a query, as records for the kernels.

Memory: 4 bytes a vertex and up to 22 MiB. A query that outgrows its stack is repeated with a large one, of
8 bytes a vertex and 16 MiB, which threads may have to share. No result depends on the stack's size.
"""

from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.error_budget.query import MAX_STEPS
from oocsimrank.store.pages import IDS_PER_CHUNK

ENTRY = np.dtype([("vertex", np.uint32), ("value", np.float32)])
"""One element of a sparse vector. Such vectors lie on the workspace's stack."""

MOVE = np.dtype(
    [
        *((name, np.int64) for name in ("vertex", "key", "start", "degree", "visit")),
        ("picks", np.int64),  # how many blocks of the list are sampled, or 0 to take all of it
        *((name, np.float64) for name in ("value", "noise")),
    ]
)
"""A value that is about to follow the in-links of its vertex."""
MAX_MOVES = 32
"""Moves are made this many at a time, which is about as many loads as a processor keeps in flight."""

WALK = np.dtype(
    [
        # Step 0 is the entries from `first` to `ends[0]`, and step t those from `ends[t - 1]` to `ends[t]`.
        ("first", np.int64),
        ("steps", np.int64),
        ("ends", np.int64, MAX_STEPS + 1),
        ("heaviest", np.float64, MAX_STEPS + 1),
        ("key", np.int64),
        ("walker_mass", np.float64),
        ("tail", np.float64),  # the walk ends when all later steps together weigh less
        ("least_kept", np.float64),
        ("heaviest_meeting", np.float64),  # the most that two walkers may add to a score
    ],
    align=True,
)
RESIDUALS = np.dtype(
    [
        # The steps lie in `entries` from the last to the first.
        *((name, np.int64) for name in ("entries", "count", "key")),
        ("unit", np.float64),
        ("starts", np.int64, MAX_STEPS + 1),
        ("heaviest", np.float64, MAX_STEPS + 1),
    ],
    align=True,
)
MAX_RESIDUALS = 1 << 19
"""Four mebibytes. Every joint walk goes through them all, so far more would cost what they spare."""
KEPT_NORM = np.dtype(
    [
        *((name, np.uint32) for name in ("vertex", "other")),
        *((name, np.float64) for name in ("share", "allowed", "wanted", "square", "deviation", "work")),
        ("round", np.int64),  # the last in which its work was counted
    ]
)
"""What a norm's walks started from, the tolerances that they had, and what they found."""
KEPT_NORMS = 1 << 13
"""Enough for the contenders of hundreds of neighbouring sources, which share most of them."""
WORKSPACE = np.dtype(
    [
        *((name, np.int64) for name in ("vertices", "sums", "touched", "touched_count", "max_touched")),
        ("dithered", np.int64),
        ("ranked_lists", np.int64),  # how many the store has
        ("variances", np.int64),
        ("moves", np.int64),
        *((name, np.int64) for name in ("stack", "stack_size", "work")),
        *((name, WALK) for name in ("near", "far")),
        ("residuals", RESIDUALS),
        # What the last pushes left out: the most that a score lacks, and the norm of the dropped values.
        ("slack", np.float64),
        ("dropped_norm", np.float64),
        ("list_slack", np.float64),  # the most that a score lacks from the ends of ranked lists
        # What it may lack besides where steps were capped: the sum of their baselines, and the highest.
        *((name, np.float64) for name in ("baseline", "top_baseline")),
        ("keyless_hope", np.float64),  # the most that a vertex may score for whose key there was no room
        ("source_norm", np.float64),
        ("source_error", np.float64),  # of its squared norm, relative to that
        *((name, np.int64) for name in ("kept_norms", "norm_round", "examined")),
        ("rough_hope", np.float64),  # the most that a key left out of the best may score for its rough norm
        ("norm_work", np.float64),  # in this round
        ("source_twin", np.int64),  # its least twin, or -1 for several sources
        # Where the last row lies on the stack, and the error estimated for it if that is above the tolerance.
        ("row_first", np.int64),
        ("row_stop", np.int64),
        ("shortfall", np.float64),
        ("missed", np.int64),
        ("worst_shortfall", np.float64),
    ],
    align=True,
)
Walk = Record
"""A WALK: the vectors c^t P^t e of one source, and how they are to be sampled."""
Space = Record
"""A WORKSPACE."""

VARIANCE_SLOTS = 1 << 12
"""Two tables of this many floats fit the processor's first cache beside the lists being read."""
STACK_ENTRIES = 1 << 20
_LARGE_STACK_SPARE_ENTRIES = 1 << 21
"""Room for the source's walk, below a vector that holds every vertex."""


class WorkspaceFullError(Exception):
    """Raised in a kernel. The workspace must be cleared before it is used again."""


def workspace_bytes(vertices: int) -> int:
    fixed = ENTRY.itemsize * (STACK_ENTRIES + MAX_RESIDUALS) + KEPT_NORM.itemsize * KEPT_NORMS
    return 4 * (vertices + _max_touched(vertices)) + fixed


def large_stack_entries(vertices: int) -> int:
    return vertices + _LARGE_STACK_SPARE_ENTRIES


def _max_touched(vertices: int) -> int:
    """Beyond a sixteenth of the vertices, a scan of all sums is as fast as a list of the touched ones."""
    return min(max(1 << 16, vertices // 16), 1 << 21)


class Workspace:
    def __init__(self, vertices: int, ranked_lists: int = 0) -> None:
        self.record: Any = np.zeros(1, WORKSPACE)[0]
        self.record["ranked_lists"] = ranked_lists
        self.record["vertices"], self.record["max_touched"] = vertices, _max_touched(vertices)
        self._buffers = {
            "sums": allocate(vertices, np.float32),
            "touched": allocate(_max_touched(vertices) + IDS_PER_CHUNK + 1, np.uint32),
            "variances": np.zeros(2 * VARIANCE_SLOTS, np.float32),
            "moves": np.zeros(MAX_MOVES, MOVE),
            "kept_norms": allocate(KEPT_NORMS, KEPT_NORM),
        }
        for name, buffer in self._buffers.items():
            self.record[name] = buffer.ctypes.data
        self._residuals = allocate(MAX_RESIDUALS, ENTRY)
        self.record["residuals"]["entries"] = self._residuals.ctypes.data
        self._own_stack = allocate(STACK_ENTRIES, ENTRY)
        self.use_stack(None)

    def use_stack(self, stack: npt.NDArray[Any] | None) -> None:
        """Work on a large stack, or on the workspace's own again."""
        self.stack = self._own_stack if stack is None else stack
        self.record["stack"], self.record["stack_size"] = self.stack.ctypes.data, len(self.stack)

    def clear(self) -> None:
        self.record["touched_count"] = 0
        self._buffers["sums"][:] = 0

    def steps_of(self, walk: str) -> list[npt.NDArray[Any]]:
        """The entries of the walk `near` or `far`, from step 1."""
        ends, steps = self.record[walk]["ends"], self.record[walk]["steps"]
        return [self.stack[ends[step] : ends[step + 1]] for step in range(steps)]


@inline
def entry(space: Space, index: int) -> Record:
    return record_at(space.stack, index, ENTRY)


@inline
def put(space: Space, index: int, vertex: int, value: float) -> None:
    if index >= space.stack_size:
        raise WorkspaceFullError
    target = entry(space, index)
    target.vertex, target.value = vertex, value


@inline
def count_shortfall(space: Space, error: float) -> None:
    """Note a row or a pair whose error is estimated to be above the tolerance. 0 stands for none."""
    space.missed += error > 0.0
    space.worst_shortfall = max(space.worst_shortfall, min(1.0, error))  # no score is above 1
