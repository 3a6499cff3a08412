"""Whole rows by the paper's single-source method (section 2.2.2), for one source or for up to 64 in lanes.

Sweeps make c^t P^t e, and Horner's rule sums (P')^t D times those. In a bipartite graph each covers one side.
A side that is too long for the vectors of a group gets none, and its steps are made on the way to the other.

Memory: three or four vectors, and more if there is room. Steps that do not fit are made again.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.error_budget.query import SWEPT_LINKS_PER_WORK
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.search import sweep_steps as kernels
from oocsimrank.simrank.query.search.select import Found, select_sums
from oocsimrank.simrank.query.search.tail import term_weights
from oocsimrank.simrank.query.search.walk import Seeds
from oocsimrank.simrank.query.workspace import GROUP_ROOM_BYTES, MAX_STEPS, WIDE, Context, Floats, Workspace
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader

_MIN_VECTORS = 3
_BLOCK = 1 << 18
"""The vertices of one call, which then ends within a tenth of a second or so."""
_MAX_SPREAD, _SPARSE_SHARE = 1 << 13, 1 / 8
"""A step with no more vertices than this count, and this share of its side, is pushed rather than pulled."""
_MIN_TERMS = 1 << 12
"""So many may be added to a sum in any case, like the links of one chunk."""
_FIRST_SELECTED, _MOST_SELECTED = 1 << 11, 1 << 16
"""The scores of a group are selected in blocks that double, each above the threshold of those before."""


class Shape(NamedTuple):
    """That of a group's vectors. It follows from the graph alone, so no budget changes a row."""

    vertices: int
    lanes: int

    @property
    def bytes(self) -> int:
        return 4 * self.vertices * self.lanes


def group_shape(store: layout.Store) -> Shape | None:
    """None if the graph is too large. More lanes share the cost of finding each list."""
    lengths = [len(side) for side in store.sides.values()] or [store.vertices]
    for vertices, vectors in (max(lengths), _MIN_VECTORS), (min(lengths), _MIN_VECTORS + 1):
        for lanes in (4 * WIDE, 2 * WIDE, WIDE):
            if vectors * (shape := Shape(max(1, vertices), lanes)).bytes <= GROUP_ROOM_BYTES:
                return shape
    return None


def sweeps_work(request: Request) -> int:
    """About what the sweeps of a row take, in the units of a search."""
    tail = request.tolerance * (1.0 if request.record["is_symmetric"] else request.least_norm)
    steps = math.ceil(math.log(tail, request.decay))
    return 2 * steps * request.sweep_links // SWEPT_LINKS_PER_WORK


class _Step(NamedTuple):
    vector: Floats
    reached: npt.NDArray[np.uint32] | None
    """Its vertices, if they are few."""


class Sweeps:
    """Step t lies on `sides[t % 2]`. The vectors lie in the room, and with one lane in the table too."""

    def __init__(
        self,
        reader: Reader,
        workspace: Workspace,
        request: Request,
        sides: Sequence[range],
        room: Floats,
        advance: Callable[[float], None],
        shape: Shape | None = None,
    ) -> None:
        """Without a shape, it is for one lane."""
        self._reader, self._workspace, self._request = reader, workspace, request
        self._sides, self._room, self._advance = sides, room, advance
        length, lanes = shape or (max(map(len, sides)), 1)
        count = min(len(room) // (length * lanes), MAX_STEPS)
        self._free = list(room[: count * length * lanes].reshape(-1, length, lanes))[::-1]
        self._free += [workspace.table.view(np.float32)[:length, None]] * (lanes == 1)
        self._nothing, self._held = self._free[0][:0], dict[int, _Step]()
        self._totals: Any = np.zeros(1, kernels.TOTALS[lanes])[0]
        self._context = reader.record, self._totals, request.record
        self._first, self._stride = int(len(sides[0]) > length), 1 + (max(map(len, sides)) > length)
        """The steps that have vectors."""
        self._squares: dict[int, Floats] = {}

    def run(self, seeds: Seeds) -> None:
        self._starts = seeds.vertices.astype(np.uint32)
        degrees = np.maximum(1, self._reader.spans(layout.IN_OFFSETS, seeds.vertices)[1]).astype(np.float32)
        is_weighted = self._reader.record["out_shares"]["chunks"]
        self._masses = np.ascontiguousarray(seeds.masses if is_weighted else seeds.masses / degrees[:, None])
        passed, table = self._sides[1 - self._first] if self._stride > 1 else range(0), self._workspace.table
        try:
            starts = self._starts[: len(self._starts) * (self._stride > 1 and not self._first)]
            kernels.count_classes(self._reader.record, passed.start, passed.stop, starts, table)
            self._sums = self._horner(self._weights())
        finally:
            table[passed.start : passed.stop] = 0

    def found(self, seeds: Seeds, part: int = 0) -> Found:
        """The scores of those lanes of the run that are the `part`-th group of these seeds' width."""
        workspace, side, lanes = self._workspace, self._sides[0], seeds.masses.shape[1]
        workspace.use(lanes, self._room if lanes == 1 else None)  # a row may hold every vertex
        blocks = self._blocks_of_sums(part) if lanes > 1 else [(side, self._sums_in_table(), 1, 0)]
        workspace.put_nodes(range(1, 1 + len(seeds.vertices)), seeds.vertices, seeds.masses)
        context = Context(self._reader.record, workspace.space, self._request.record)
        return select_sums(context, blocks, seeds, self._request.least)

    def _weights(self) -> npt.NDArray[np.float64]:
        """Walk until the series may end."""
        for steps in range(self._first or self._stride, MAX_STEPS, self._stride):
            self._walked(steps)
            squares = np.array(
                [self._squares[t] / np.float64(self._request.decay**t) for t in range(1, steps + 1)]
            )
            if (
                weights := term_weights(self._request, self._totals["norms"].astype(np.float64), squares)
            ) is not None:
                return weights
        return np.ones(steps + 1)

    def _walked(self, last: int) -> Floats:
        """The vector of a step. The latest steps are held, since Horner's rule takes those first."""
        held, stride = self._held, self._stride
        start = max(held) + stride if held else 1 if stride == 1 else self._first
        for step in range(start, last + 1, stride):
            vector, side = self._spare(), self._sides[step % 2]
            if not step:
                vector[:] = 0
                vector[self._starts - side.start] = self._masses
                held[step] = _Step(vector, None)
                continue
            before, few = held[step - stride] if step > 1 else (self._nothing, self._starts)
            if stride > 1 and step > 1:
                self._across(step - 1, before, self._nothing, None, vector)
            elif few is not None:
                rows = before[few - self._sides[1 - step % 2].start] if step > 1 else self._masses
                vector[: len(side)] = 0
                kernels.spread(*self._context, few, rows, vector, side.start)
            pulled = before if stride == 1 and few is None else self._nothing
            held[step] = _Step(vector, self._forwards(step, pulled, vector))
        return held[last].vector

    def _spare(self) -> Floats:
        return self._free.pop() if self._free else self._held.pop(min(self._held)).vector

    def _forwards(self, step: int, before: Floats, vector: Floats) -> npt.NDArray[np.uint32] | None:
        side, origin, count = self._sides[step % 2], self._sides[1 - step % 2].start, 0
        reached = np.empty(1 + int(min(_MAX_SPREAD, _SPARSE_SHARE * len(side))), np.uint32)
        self._totals["norms"] = self._totals["squares"] = 0
        for block in self._in_blocks(side, _BLOCK):
            count = kernels.forwards(
                *self._context, *block, before, origin, vector, side.start, reached, count
            )
        self._squares[step] = self._totals["squares"].copy()
        return reached[:count].copy() if count < len(reached) else None

    def _across(self, step: int, before: Floats, later: Floats, weight: float | None, sums: Floats) -> None:
        """Make a step that has no vector: forwards, or with the weight of its term back."""
        terms, part = max(_MIN_TERMS, 2 * int(self._request.record["max_exact_terms"])), self._spare()
        sums[:], self._totals["squares"] = 0, 0
        for block in self._in_blocks(self._sides[step % 2], min(_BLOCK, terms)):
            part[:] = 0  # rounding would drift over a longer sum
            kernels.across(
                *self._context,
                *block,
                self._workspace.table,
                step == 1,
                before,
                later,
                weight or 0.0,
                weight is None,
                part,
                self._sides[self._first].start,
            )
            sums += part
        if weight is None:
            self._squares[step] = self._totals["squares"].copy()
        self._free.append(part)

    def _horner(self, weights: npt.NDArray[np.float64]) -> Floats:
        """The partial sums of the first step that has a vector. Those of step 0 are the sums of scores."""
        later = self._nothing
        for step in range(len(weights) - 1, -1, -self._stride):
            vector = self._walked(step) if step or self._stride > 1 else self._spare()
            self._held.pop(step, None)
            if is_summed := self._stride > 1 and len(later) > 0:
                self._across(step + 1, vector, later, weights[step + 1], sums := self._spare())
                self._free.append(later)
                later = sums
            side, origin = self._sides[step % 2], self._sides[1 - step % 2].start
            for block in self._in_blocks(side, _BLOCK):
                kernels.backwards(
                    *self._context,
                    *block,
                    later,
                    origin,
                    is_summed,
                    vector,
                    side.start,
                    weights[step],
                    step > 0,
                )
            self._free += [later] if len(later) else []
            later = vector
        return later

    def _in_blocks(self, side: range, size: int) -> Iterator[tuple[int, int]]:
        for first in side[::size]:
            yield first, (stop := min(first + size, side.stop))
            self._advance(self._request.sweep_links / SWEPT_LINKS_PER_WORK * (stop - first) / len(side))

    def _sums_in_table(self) -> Floats:
        """The nodes will take the place of the other vectors."""
        table, side = self._workspace.table.view(np.float32)[:, None], self._sides[0]
        table[side.start : side.stop] = self._sums[: len(side)]
        table[: side.start] = table[side.stop :] = 0
        return table[side.start : side.stop]

    def _blocks_of_sums(self, part: int) -> Iterator[tuple[range, Floats, int, int]]:
        """As `select_sums` takes them. If step 0 has no vector, each block is pulled from step 1."""
        rest, size, parts = self._sides[0], _FIRST_SELECTED, self._sums.shape[1] // WIDE
        pulled, totals = (
            self._workspace.buffers["links"].view(np.float32),
            np.zeros(1, kernels.TOTALS[WIDE])[0],
        )
        later = self._free[-1].reshape(-1, WIDE)[: len(self._sums) * self._first]
        later[:] = self._sums[: len(later), part * WIDE : (part + 1) * WIDE]
        while rest:
            block, rest, size = rest[:size], rest[size:], min(2 * size, _MOST_SELECTED)
            if self._first:
                sums, origin = pulled.reshape(-1, WIDE), self._sides[1].start
                kernels.backwards(
                    self._reader.record,
                    totals,
                    self._request.record,
                    block.start,
                    block.stop,
                    later,
                    origin,
                    False,
                    sums,
                    block.start,
                    0.0,
                    False,
                )
                yield block, sums, 1, 0
            else:
                yield block, self._sums[block.start - self._sides[0].start :], parts, part
