"""The kernels of sweeps. A vector has a row of lanes for each vertex of one side, from its origin on.

On the way forwards a row is the vertex's mass over its divisor, and on the way back Horner's partial sum.
"""

from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Record, UInt32s
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.query.request import Query, divisor, least_twin, out_lists
from oocsimrank.simrank.query.search.nodes import plus
from oocsimrank.simrank.walks.neighbours import ask_for_links
from oocsimrank.simrank.walks.running_sums import WHOLE
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord


def _totals_type(width: int) -> np.dtype[Any]:
    return np.dtype([(name, np.float32, (width,)) for name in ("norms", "squares")])


TOTALS_1 = _totals_type(1)
TOTALS_16 = _totals_type(16)
TOTALS_32 = _totals_type(32)
TOTALS_64 = _totals_type(64)
TOTALS = {1: TOTALS_1, 16: TOTALS_16, 32: TOTALS_32, 64: TOTALS_64}
Totals = Record
"""One of these, which tells a kernel its lanes. A step adds its masses times norms, and squares times D."""

NEXT_TO_SEED = 1 << 31
"""A flag beside the size of a class of twins."""
_PER_WHOLE = np.float32(1 / WHOLE)
_IN: Any = np.True_
_OUT: Any = np.False_
"""Which lists are followed. The shares of in-lists are stored as running sums."""


@kernel
def spread(
    reader: ReaderRecord,
    totals: Totals,
    query: Query,
    vertices: UInt32s,
    rows: Float32s,
    sums: Float32s,
    origin: int,
) -> None:
    """Give a step's sums what a few vertices of the step before bring them."""
    zero, is_long_sum = lanes.zeros_like(totals.norms), len(vertices) > query.max_exact_terms
    if pages.is_worth_asking(reader.in_ids):
        for vertex in vertices:
            pages.ask_for_span(reader.in_offsets, int64(vertex))
        for vertex in vertices:
            start, stop = pages.list_span(reader.in_offsets, int64(vertex))
            ask_for_links(reader, start, stop)
    for i in range(len(vertices)):
        _add_to_list(
            reader, query, _IN, int64(vertices[i]), lanes.read(rows, i, zero), sums, origin, is_long_sum
        )


@kernel
def forwards(
    reader: ReaderRecord,
    totals: Totals,
    query: Query,
    first: int,
    stop: int,
    before: Float32s,
    before_origin: int,
    vector: Float32s,
    origin: int,
    reached: UInt32s,
    count: int,
) -> int:
    """Make a step from the one before, or without that from its own sums.

    Add the vertices with any mass to the `count` that are `reached`, as far as they fit. Return their count.
    """
    zero = lanes.zeros_like(totals.norms)
    norms, squares = lanes.read(totals.norms, 0, zero), lanes.read(totals.squares, 0, zero)
    for vertex in range(first, stop):
        if len(before):
            mass = _sum_list(reader, query, _OUT, vertex, before, before_origin, zero) * query.decay
        else:
            mass = lanes.read(vector, vertex - origin, zero) * query.decay
        if lanes.above(mass, zero):
            diagonal = np.float32(pages.read_float(reader.diagonal, vertex))
            norms, squares = (
                norms + mass * np.sqrt(max(np.float32(0), np.float32(1) - diagonal)),
                squares + mass * mass * diagonal,
            )
            mass = mass * (1.0 / divisor(reader, vertex))
            reached[min(count, len(reached) - 1)], count = vertex, count + 1
        lanes.write(vector, vertex - origin, mass)
    lanes.write(totals.norms, 0, norms)
    lanes.write(totals.squares, 0, squares)
    return count


@kernel
def backwards(
    reader: ReaderRecord,
    totals: Totals,
    query: Query,
    first: int,
    stop: int,
    later: Float32s,
    later_origin: int,
    is_summed: bool,
    vector: Float32s,
    origin: int,
    weight: float,
    is_term: bool,
) -> None:
    """Replace a step's masses by Horner's partial sums, or at step 0 by the sums of the scores.

    `later` has the next step's partial sums, or if it `is_summed` their sums for each vertex of this step.
    """
    zero = lanes.zeros_like(totals.norms)
    for vertex in range(first, stop):
        value = zero
        if is_summed:
            value = lanes.read(later, vertex - origin, zero)
        elif len(later):
            value = _sum_list(reader, query, _IN, vertex, later, later_origin, zero)
        if is_term:
            degree = divisor(reader, vertex)
            value = value * (1.0 / degree) + lanes.read(vector, vertex - origin, zero) * (
                weight * degree * pages.read_float(reader.diagonal, vertex)
            )
        lanes.write(vector, vertex - origin, value)


@kernel
def count_classes(reader: ReaderRecord, first: int, stop: int, seeds: UInt32s, sizes: UInt32s) -> None:
    """Give each least twin of a side its class's size. Twins with weights may differ in their out-links."""
    for vertex in range(first, stop):
        sizes[vertex if reader.out_shares.chunks else least_twin(reader, vertex)] += 1
    for seed in seeds:
        start, end = pages.list_span(reader.in_offsets, int64(seed))
        for position in range(start, end):
            sizes[pages.read_id(reader.in_ids, position)] |= NEXT_TO_SEED


@kernel
def across(
    reader: ReaderRecord,
    totals: Totals,
    query: Query,
    first: int,
    stop: int,
    sizes: UInt32s,
    is_first_step: bool,
    before: Float32s,
    later: Float32s,
    weight: float,
    is_forwards: bool,
    sums: Float32s,
    origin: int,
) -> None:
    """A step on a side that has no vectors: each class of twins hands its value on to the sums at once."""
    zero = lanes.zeros_like(totals.norms)
    squares = lanes.read(totals.squares, 0, zero)
    for vertex in range(first, stop):
        size, has_mass = int64(sizes[vertex]) % NEXT_TO_SEED, sizes[vertex] >= NEXT_TO_SEED * is_first_step
        if not size or (is_forwards and not has_mass):
            continue
        mass = (
            _sum_list(reader, query, _OUT, vertex, before, origin, zero) * query.decay if has_mass else zero
        )
        diagonal, share = pages.read_float(reader.diagonal, vertex), size / divisor(reader, vertex)
        if is_forwards:
            squares = squares + mass * mass * (diagonal * size)
            _add_to_list(reader, query, _IN, vertex, mass * share, sums, origin, False)
        else:
            value = _sum_list(reader, query, _IN, vertex, later, origin, zero) * share if len(later) else zero
            _add_to_list(
                reader, query, _OUT, vertex, value + mass * (weight * diagonal * size), sums, origin, False
            )
    lanes.write(totals.squares, 0, squares)


@inline
def _share_at(is_in: bool, address: int, i: int, low: int) -> tuple[Any, int]:
    """And the running sum, which was `low` at the link before."""
    high = int64(peek(address, i, np.uint32))
    return np.float32(high - low) * _PER_WHOLE if is_in else peek(address, i, np.float32), high


@inline
def _sum_list(
    reader: ReaderRecord, query: Query, is_in: bool, vertex: int, vector: Float32s, origin: int, zero: Lanes
) -> Lanes:
    """Each chunk of a list is summed apart, so that rounding does not drift over a hub's."""
    offsets, ids = (reader.in_offsets, reader.in_ids) if is_in else out_lists(reader, query)
    shares = reader.in_cumulative if is_in else reader.out_shares
    (first, stop), total, low = pages.list_span(offsets, vertex), zero, 0
    row_bytes = 4 * lanes.count(zero)
    base = int64(vector.ctypes.data) - row_bytes * origin
    while first < stop:
        address, run = pages.id_run(ids, first, stop)
        part = other_part = zero  # an addition need not wait for the last
        if shares.chunks:
            weights = pages.byte_address(shares, 4 * first)
            for i in range(run):
                share, low = _share_at(is_in, weights, i, low)
                part = part + lanes.load(base + row_bytes * int64(peek(address, i, np.uint32)), zero) * share
        else:
            for i in range(run):
                row = lanes.load(base + row_bytes * int64(peek(address, i, np.uint32)), zero)
                part, other_part = other_part, part + row
        total, first = total + part + other_part, first + run
    return total


@inline
def _add_to_list(
    reader: ReaderRecord,
    query: Query,
    is_in: bool,
    vertex: int,
    value: Lanes,
    sums: Float32s,
    origin: int,
    is_long_sum: bool,
) -> None:
    offsets, ids = (reader.in_offsets, reader.in_ids) if is_in else out_lists(reader, query)
    shares = reader.in_cumulative if is_in else reader.out_shares
    (first, stop), low, weighted = pages.list_span(offsets, vertex), 0, shares.chunks > 0
    row_bytes = 4 * lanes.count(value)
    base = int64(sums.ctypes.data) - row_bytes * origin
    while first < stop:
        address, run = pages.id_run(ids, first, stop)
        weights = pages.byte_address(shares, 4 * first) if weighted else 0
        for i in range(run):
            term, place = value, base + row_bytes * int64(peek(address, i, np.uint32))
            if weighted:
                share, low = _share_at(is_in, weights, i, low)
                term = value * share
            lanes.store(place, plus(lanes.load(place, value), term, is_long_sum))
        first += run
