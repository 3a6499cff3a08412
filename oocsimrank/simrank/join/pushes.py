"""The filter's kernels: Gauss-Southwell pushes (the paper's section 4.2), a whole row of scores at a time.

A score has two sums: a lower bound, and its excess x over the baseline (see `bounds`). With Y = X P for
both, SimRank's equation for the classes u and v is

    lower(u, v) = c * sum over i of P(i, u) Y(i, v)
    x(u, v)     = c * (the same sum + mean b over u's in-neighbours * that over v's + all left out) - d.

Shards hold Y by v. Pushing v multiplies its half-pushed values by the class lists, which gives its row of X.
Multiplying that by the lists again gives new values Y(v, w), which go to the shards of the w.

A vertex scores 1 with itself, and as any two twins do with the others of its class. So a class is pushed
with its twins' score, and each member's own list with 1 less that.

Both sums are fixed-point halves of one word. Each term is rounded outwards, so that the bounds hold, and
no sum depends on the order of its terms.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.hash_table import find_slot
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Records, UInt64s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.spill.shard_rows import Output, Rows, RowTooLongError, emit
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.error_budget.join import (
    PAIR_NORM_ERRORS,
    PUSHED_SHARE_OF_RESIDUAL,
    ROUNDING,
    SKIPPED_SHARE,
    SKIPPED_SHARE_OF_DROPPED,
)
from oocsimrank.simrank.join import class_lists
from oocsimrank.simrank.join.accumulator import Accumulator, make_accumulator, mask_for, sort_words
from oocsimrank.simrank.join.bounds import (
    BYTE_UNITS,
    INACTIVE,
    REPRESENTATIVE,
    SHORT_UNITS,
    SINGLE,
    Bounds,
    baseline_factor,
)
from oocsimrank.simrank.join.class_lists import CLASS_LIST, LEVELS, MAX_SHARES, MEMBERS, OWN_LIST
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

BYTES_PER_ENTRY = 76
"""Of a workspace, for each entry that a row may have."""

_ONE = 1 << 30
_HALF_MASK = (1 << 31) - 1
_OWN = 1 << 31
"""Set in a value that goes with a twin's own list."""
_SUPERSEDED = -1 << 63
"""Set while merging, in a value that a new record holds already."""
_LENGTH_CLASSES = 41

_TERM = np.dtype([(name, np.int64) for name in ("owner", "value", "start", "stop")])
"""A factor for the list of `owner`."""


class Workspace(NamedTuple):
    """What one thread needs to push a row."""

    vertices: Records
    accumulator: Accumulator
    terms: Records
    order: UInt64s
    excess_by_length: Int64s
    levels_by_length: Int64s
    loss_by_level: Float64s


def make_workspace(vertices: Records, capacity: int) -> Workspace:
    excess, levels = np.zeros((2, _LENGTH_CLASSES), np.int64)
    terms, order = allocate(capacity + 1, _TERM), allocate(capacity, np.uint64)
    return Workspace(vertices, make_accumulator(capacity), terms, order, excess, levels, np.zeros(LEVELS))


@inline
def _pack(lower: float, excess: float) -> int:
    return int(lower * _ONE) << 32 | int(excess * _ONE) + 1


@inline
def _lower(value: int) -> float:
    return (value >> 32 & _HALF_MASK) / _ONE


@inline
def _excess(value: int) -> float:
    return (value & _HALF_MASK) / _ONE


@kernel
def push_diagonal(
    reader: ReaderRecord, bounds: Bounds, space: Workspace, first: int, stop: int, output: Output
) -> None:
    """The first round: every vertex scores 1 with itself, and no other score is known."""
    for v in range(first, stop):
        vertex = space.vertices[v]
        if vertex.role == INACTIVE:
            factor = baseline_factor(bounds, int64(vertex.norm))
            value = _pack(1.0, 1.0 - bounds.baseline * factor * factor)
            _push_diagonal_term(reader, bounds, v, value, output)
        elif vertex.role in (SINGLE, REPRESENTATIVE):
            _push_row(reader, bounds, space, v, int64(0), output)


@kernel
def push_rows(
    reader: ReaderRecord,
    bounds: Bounds,
    space: Workspace,
    rows: Rows,
    output: Output,
    kept: Output,
    keep: bool,
) -> bool:
    """Push the rows with a large residual, and return whether any had passed the limit.

    With `keep`, the old values that still count are emitted to `kept`.
    """
    over_limit = False
    for row in range(len(rows.new_starts)):
        if rows.starts[row] == rows.starts[row + 1]:
            continue
        v = rows.first + row
        count, growth = _merge(space, rows, row, kept, keep)
        residual = space.vertices[v].residual + np.ceil(BYTE_UNITS * growth / bounds.max_residual)
        over_limit |= residual > BYTE_UNITS
        pushing = residual > PUSHED_SHARE_OF_RESIDUAL * BYTE_UNITS
        space.vertices[v].residual = 0 if pushing else residual
        if pushing:
            count = _score_row(reader, bounds, space, v, count, bounds.dropped + bounds.max_residual, False)
            _push_row(reader, bounds, space, v, count, output)
    return over_limit


@kernel
def collect_candidates(
    reader: ReaderRecord, bounds: Bounds, space: Workspace, rows: Rows, first: int, stop: int, output: Output
) -> None:
    """For the rows from `first` to `stop`, emit each pair once whose upper bound reaches the threshold.

    A class is paired with itself as its first two members. The value is the two bounds as float32s.
    """
    terms, order = space.terms, space.order
    for row in range(max(0, first - rows.first), min(len(rows.new_starts), stop - rows.first)):
        if rows.starts[row] == rows.starts[row + 1]:
            continue
        v = rows.first + row
        count = _merge(space, rows, row, output, False)[0]
        count = _score_row(reader, bounds, space, v, count, bounds.dropped, True)
        for i in range(count):
            order[i] = terms[i].owner << 32 | i
        sort_words(order, int64(0), count)
        for i in range(count):
            term = terms[int64(order[i]) & 0xFFFFFFFF]
            upper, u = bounds.baseline + _excess(term.value), term.owner
            if upper < bounds.threshold:
                continue
            if u == v:
                u = class_lists.member_at(reader, class_lists.part_span(reader, v, int64(MEMBERS))[0] + 1)
            upper = bounds.decay if bounds.beta else min(bounds.decay, upper * (1.0 + 2.0 * ROUNDING))
            lower = min(upper, _lower(term.value))
            emit(output, v, u, int64(float_bits(np.float32(upper))) << 32 | float_bits(np.float32(lower)))


@helper
def _merge(space: Workspace, rows: Rows, row: int, kept: Output, keep: bool) -> tuple[int, float]:
    """Make the row's records into terms. Return how many, and the most by which a new one adds excess.

    A push only ever raises a class's values, and so lowers those of its members' own lists.
    """
    cells, used = space.accumulator
    start, new_start, stop = rows.starts[row], rows.new_starts[row], rows.starts[row + 1]
    if stop - start > len(used):
        raise RowTooLongError
    mask, count, growth = mask_for(space.accumulator, stop - start), 0, 0
    for i in range(start, stop):
        record = rows.records[uint64(i)]
        value, key = record.value, (record.value & _OWN) << 1 | int64(record.column) + 1
        slot = find_slot(cells, key, mask)
        cell = cells[slot]
        before = cell.value & _HALF_MASK
        if not cell.key:
            used[uint64(count)], count, cell.key = slot, count + 1, key
        elif value & _OWN:
            value = min(value >> 32, cell.value >> 32) << 32 | _OWN | min(value & _HALF_MASK, before)
        else:
            value = max(value >> 32, cell.value >> 32) << 32 | max(value & _HALF_MASK, before)
        if i >= new_start:
            growth = max(growth, (value & _HALF_MASK) - before)
            value |= _SUPERSEDED * (value == record.value)
        cell.value = value
    for i in range(count):
        cell, term = cells[used[i]], space.terms[i]
        term.owner, term.value = cell.key - 1 & 0xFFFFFFFF, cell.value & ~_SUPERSEDED
        if keep and cell.value >= 0:
            emit(kept, rows.first + row, term.owner, term.value)
        cell.key = cell.value = 0
    return count, growth / _ONE


@helper
def _score_row(
    reader: ReaderRecord, bounds: Bounds, space: Workspace, v: int, count: int, missing: float, once: bool
) -> int:
    """Turn v's half-pushed values, which may be low by `missing`, into terms for the scores with an excess.

    With `once`, a pair is left to the end that has the higher level, or else the higher id.
    """
    vertex, (cells, used) = space.vertices[v], space.accumulator
    decay, baseline = bounds.decay, bounds.baseline
    unseen = baseline * vertex.mean_factor / BYTE_UNITS + missing  # for a u with only active in-neighbours
    room = baseline / decay - bounds.dropped * vertex.dropped_share / BYTE_UNITS
    levels = int64(vertex.level) + 1 if once else LEVELS
    touched = _multiply(reader, space, count, SKIPPED_SHARE * (room - unseen), levels)
    last_key = (int64(vertex.level) << 32 | v) + 1 if once else 1 << 62
    norm, count = vertex.norm * bounds.norm_unit * bounds.norm_unit, 0
    allowance = PAIR_NORM_ERRORS * bounds.norm_error - baseline
    for i in range(touched):
        cell = cells[used[i]]
        key, value = cell.key, cell.value
        cell.key = cell.value = 0
        seen = _excess(value) + space.loss_by_level[key - 1 >> 32] - room
        if seen + unseen <= 0.0 or key > last_key:
            continue
        u = key - 1 & 0xFFFFFFFF
        other = space.vertices[u]
        excess = min(decay * (seen + unseen * other.mean_factor / BYTE_UNITS), norm * other.norm + allowance)
        lower = decay * _lower(value)
        if excess <= 0.0 or (u == v and vertex.role == SINGLE):
            continue
        if bounds.beta and uniform(mix(min(u, v), max(u, v))) >= bounds.beta * lower:
            continue  # the paper's stochastic thresholding
        space.terms[count].owner, space.terms[count].value = u, _pack(lower, excess)
        count += 1
    return count


@helper
def _push_row(
    reader: ReaderRecord, bounds: Bounds, space: Workspace, v: int, count: int, output: Output
) -> None:
    """Emit the half-pushed values of v's scores, which are the terms, and of its score with itself."""
    vertex, terms, (cells, used) = space.vertices[v], space.terms, space.accumulator
    own = 0
    while own < count and terms[own].owner != v:
        own += 1
    if own == count:
        terms[own].owner, terms[own].value, count = v, 0, count + 1
    if vertex.role == SINGLE:
        terms[own].value = _pack(1.0, 1.0 - bounds.baseline)
    else:
        lower, units = _lower(terms[own].value), int(np.ceil(_excess(terms[own].value) * SHORT_UNITS))
        vertex.own_excess = max(int64(vertex.own_excess), units)
        excess = vertex.own_excess / SHORT_UNITS
        terms[own].value = _pack(lower, excess)
        value = _pack(1.0 - lower, max(0.0, 1.0 - bounds.baseline - excess)) | _OWN
        start, stop = class_lists.part_span(reader, v, int64(MEMBERS))
        for position in range(start, stop):
            _push_diagonal_term(reader, bounds, class_lists.member_at(reader, position), value, output)

    for i in range(_multiply(reader, space, count, SKIPPED_SHARE_OF_DROPPED * bounds.dropped, int64(LEVELS))):
        cell = cells[used[i]]
        key, value = cell.key, cell.value
        cell.key = cell.value = 0
        # A value that is absent counts as `dropped`, so one that is present need only hold the rest.
        excess = _excess(value) + space.loss_by_level[key - 1 >> 32] - bounds.dropped
        if excess > 0.0:
            emit(output, key - 1 & 0xFFFFFFFF, v, value & -1 << 32 | _pack(0.0, excess))


@helper
def _push_diagonal_term(reader: ReaderRecord, bounds: Bounds, v: int, value: int, output: Output) -> None:
    """Emit a value along one vertex's list. Each target knows the largest share that this leaves out."""
    part = OWN_LIST if value & _OWN else CLASS_LIST
    start, stop = class_lists.part_span(reader, v, int64(part))
    for position in range(start, stop):
        entry = pages.read_word(reader.classes_entries, position)
        level, share = class_lists.code_of(entry) - part, class_lists.share_of(entry)
        if level >= LEVELS or MAX_SHARES[level] < bounds.dropped:
            break
        if share >= bounds.dropped:
            pushed = _pack(share * _lower(value), share * _excess(value)) | value & _OWN
            emit(output, class_lists.target_of(entry), v, pushed)


@helper
def _multiply(reader: ReaderRecord, space: Workspace, count: int, max_loss: float, levels: int) -> int:
    """Accumulate the terms times their lists, for the first `levels`. Return how many targets that touches.

    This is prefix filtering. A target whose shares are at most p misses at most p times the excess of the
    lists that skip it. The longest lists skip first, while that stays under `max_loss`.
    """
    terms, by_length, (cells, used) = space.terms, space.excess_by_length, space.accumulator
    total = longest = 0
    for i in range(count):
        term = terms[i]
        part = OWN_LIST if term.value & _OWN else CLASS_LIST
        term.start, term.stop = class_lists.part_span(reader, term.owner, int64(part))
        length_class = 64 - leading_zeros(term.stop - term.start)
        by_length[length_class] += term.value & _HALF_MASK
        total, longest = total + term.stop - term.start, max(longest, length_class)
    level, skipping = 0, 0.0
    for length_class in range(longest, 0, -1):
        with_these = skipping + by_length[length_class] / _ONE
        while level < levels and MAX_SHARES[level] * with_these >= max_loss:
            space.loss_by_level[level] = MAX_SHARES[level] * skipping
            level += 1
        space.levels_by_length[length_class], by_length[length_class], skipping = level, 0, with_these
    by_length[0] = 0

    mask, touched = mask_for(space.accumulator, total), 0
    for i in range(count):
        term = terms[i]
        start, stop = term.start, term.stop
        part = OWN_LIST if term.value & _OWN else CLASS_LIST
        wanted = space.levels_by_length[64 - leading_zeros(stop - start)]
        lower, excess = _lower(term.value) * _ONE, _excess(term.value) * _ONE
        while start < stop and wanted:
            address, run = class_lists.entry_run(reader, start, stop)
            if touched + run > len(used):
                raise RowTooLongError
            for j in range(run):
                entry = peek(address, j, np.int64)
                level = class_lists.code_of(entry) - part
                if level >= wanted:
                    start = stop
                    break
                share, key = class_lists.share_of(entry), (level << 32 | class_lists.target_of(entry)) + 1
                slot = find_slot(cells, key, mask)
                cell = cells[slot]
                used[uint64(touched)] = slot
                touched += cell.key == 0
                cell.key = key
                cell.value += (int(share * lower) << 32) + int(share * excess) + 1
            start += run
    return touched
