"""Whole rows by the paper's single-source method (section 2.2.2), which leaves out only the series' tail.

Sweeps make c^t P^t e, and Horner's rule sums (P')^t D times those. In a bipartite graph each covers one side.

Memory: three vectors or more, of a value for each vertex and lane. Steps that do not fit are made again.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import numpy.typing as npt
from numba import boolean, int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget.query import SWEPT_LINKS_PER_WORK, TAIL_SHARE
from oocsimrank.simrank.query.request import Query, Request, divisor, out_lists
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.workspace import MAX_STEPS, Context, Floats, Space, Workspace
from oocsimrank.simrank.walks.running_sums import WHOLE
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

MIN_VECTORS = 3
_BLOCK = 1 << 18
"""The vertices of one call, which then ends within a tenth of a second or so."""
_PER_WHOLE = np.float32(1 / WHOLE)


def sweeps_work(request: Request) -> int:
    """About what the sweeps of a row take, in the units of a search."""
    tail = request.tolerance * (1.0 if request.record["is_symmetric"] else request.least_norm)
    steps = math.ceil(math.log(tail, request.decay))
    return 2 * steps * request.sweep_links // SWEPT_LINKS_PER_WORK


def sweep(
    context: Context,
    workspace: Workspace,
    request: Request,
    seeds: range,
    sides: Sequence[range],
    room: Floats,
    advance: Callable[[float], None],
) -> range:
    """Leave the sums of the seeds' scores in the open layer, as pushes do.

    Step t lies on `sides[t % 2]`. The vectors lie in the room, and with one lane in the table too.
    """
    starts, masses = (
        array[seeds.start : seeds.stop].copy() for array in (workspace.vertices, workspace.values)
    )
    work = request.sweep_links / SWEPT_LINKS_PER_WORK
    held: dict[int, Floats] = {}
    shape = len(workspace.table), workspace.lanes
    vectors = [workspace.table.view(np.float32)[:, None]] * (workspace.lanes == 1)
    vectors += list(
        room[: min(len(room) // math.prod(shape), MAX_STEPS) * math.prod(shape)].reshape(-1, *shape)
    )
    free, rest = vectors[::-1], np.zeros((2, workspace.lanes), np.float32)

    def in_blocks(function: Callable[..., None], step: int, *arguments: object) -> None:
        side = sides[step % 2]
        for first in side[::_BLOCK]:
            function(*context, first, min(first + _BLOCK, side.stop), *arguments)
            advance(work * min(_BLOCK, side.stop - first) / len(side))

    def walked(last: int) -> Floats:
        """The vector of a step. The latest steps are held, since Horner's rule takes those first."""
        for step in range(max(held, default=-1) + 1, last + 1):
            held[step] = vector = free.pop() if free else held.pop(min(held))
            if step:
                rest[:] = 0
                in_blocks(_forwards, step, held[step - 1], vector, rest)
            else:
                vector[sides[0].start : sides[0].stop] = 0
                _place_seeds(*context[:2], starts, masses, vector)
        return held[last]

    squares, seen = rest[1].copy(), 0 * rest[1]
    for steps in range(1, MAX_STEPS):
        walked(steps)
        squares, last_two = rest[1].copy(), rest[1] + request.decay * squares
        seen += squares / request.decay**steps
        # The scores of a hub, or of a mixture, are as much lower as its norm, and a ranking must follow that.
        tolerances = request.tolerance * np.sqrt(np.clip(seen, 0 if request.ranked else 1, 1))
        if _may_end(request, steps, rest[0], last_two, tolerances).all():
            break
    later = vectors[0][:0]
    for step in range(steps, -1, -1):
        vector = walked(step) if step else free.pop() if free else held.pop(0)
        in_blocks(_backwards, step, later, vector, step > 0)
        held.pop(step, None)
        free += [later] if len(later) else []
        later = vector
    if workspace.lanes == 1:
        vectors[0][sides[0].start : sides[0].stop], later = later[sides[0].start : sides[0].stop], vectors[0]
        vectors[0][: sides[0].start] = vectors[0][sides[0].stop :] = 0
    workspace.put_nodes(seeds, starts, masses)
    return range(seeds.stop, _make_layer(context.space, sides[0].start, sides[0].stop, later, seeds.stop))


def _may_end(
    request: Request, steps: int, norms: Floats, squares: Floats, tolerances: Floats
) -> npt.NDArray[np.bool_]:
    """From the sum of the last step's masses times their norms, and that of the last two steps' squares.

    The tail is an inner product of later vectors, and no norm is above the root of the decay. Where every
    link goes both ways, a walk that could gather on a vertex later also returns to its start at once. The
    steps to come are then no more concentrated than the source's last two, or a target's second and third.
    """
    decay = request.decay
    bounds = norms * min(decay**0.5 / request.least_norm, decay ** (-steps / 2))
    is_forecast = steps > 3 and bool(request.record["is_symmetric"])
    return (bounds <= TAIL_SHARE * tolerances) | is_forecast & (
        squares * decay / (1 - decay**2) <= tolerances**2
    )


@kernel
def _place_seeds(
    reader: ReaderRecord, space: Space, starts: Float32s, masses: Float32s, vector: Float32s
) -> None:
    zero = lanes.zeros_like(space.lanes)
    for i in range(len(starts)):
        lanes.write(vector, int64(starts[i]), lanes.read(masses, i, zero) / divisor(reader, int64(starts[i])))


@kernel
def _forwards(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    stop: int,
    before: Float32s,
    after: Float32s,
    rest: Float32s,
) -> None:
    """A vector holds each mass over its divisor. `rest` gains the masses times norms, and their squares."""
    zero, (offsets, ids) = lanes.zeros_like(space.lanes), out_lists(reader, query)
    total, squares = lanes.read(rest, 0, zero), lanes.read(rest, 1, zero)
    for vertex in range(first, stop):
        mass = _sum_list(offsets, ids, reader.out_shares, boolean(False), vertex, before, zero) * query.decay
        lanes.write(after, vertex, mass / divisor(reader, vertex))
        total = total + mass * np.sqrt(max(0.0, 1.0 - pages.read_float(reader.diagonal, vertex)))
        squares = squares + mass * mass
    lanes.write(rest, 0, total)
    lanes.write(rest, 1, squares)


@kernel
def _backwards(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    stop: int,
    later: Float32s,
    vector: Float32s,
    is_term: bool,
) -> None:
    """Replace a step's masses by Horner's partial sum, or at step 0 by the sums of the scores."""
    zero = lanes.zeros_like(space.lanes)
    for vertex in range(first, stop):
        value = zero
        if len(later):
            value = _sum_list(
                reader.in_offsets, reader.in_ids, reader.in_cumulative, boolean(True), vertex, later, zero
            )
        if is_term:
            degree = divisor(reader, vertex)
            value = value / degree + lanes.read(vector, vertex, zero) * (
                degree * pages.read_float(reader.diagonal, vertex)
            )
        lanes.write(vector, vertex, value)


@inline
def _sum_list(
    offsets: Cursor,
    ids: Cursor,
    shares: Cursor,
    is_running_sum: bool,
    vertex: int,
    vector: Float32s,
    zero: Lanes,
) -> Lanes:
    """Each chunk of a list is summed apart, so that rounding does not drift over a hub's."""
    (first, stop), total, low = pages.list_span(offsets, vertex), zero, 0
    while first < stop:
        address, run = pages.id_run(ids, first, stop)
        part = other_part = zero  # an addition need not wait for the last
        if shares.chunks:
            weights = pages.byte_address(shares, 4 * first)
            for i in range(run):
                high = int64(peek(weights, i, np.uint32))
                share = (
                    np.float32(high - low) * _PER_WHOLE if is_running_sum else peek(weights, i, np.float32)
                )
                part, low = part + lanes.read(vector, int64(peek(address, i, np.uint32)), zero) * share, high
        else:
            for i in range(run):
                part, other_part = (
                    other_part,
                    part + lanes.read(vector, int64(peek(address, i, np.uint32)), zero),
                )
        total, first = total + part + other_part, first + run
    return total


@kernel
def _make_layer(space: Space, first: int, stop: int, vector: Float32s, top: int) -> int:
    nodes = layers.nodes_of(space)
    for vertex in range(first, stop):
        value = lanes.read(vector, vertex, nodes.zero)
        is_reached = lanes.above(value, nodes.zero) != 0
        layers.put(nodes, top, vertex, value)
        layers.enter(nodes, vertex, top * is_reached)
        top += is_reached
    return top
