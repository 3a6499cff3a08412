"""The filter's kernels: Gauss-Southwell pushes (the paper's section 4.2), a whole row of scores at a time.

A score has two sums: a lower bound, and its excess x over the baseline (see `bounds`). With Y = X P for
both, SimRank's equation for the classes u and v is

    lower(u, v) = c * sum over i of P(i, u) Y(i, v)
    x(u, v)     = c * (the same sum + mean b over u's in-neighbours * that over v's + all left out) - d.

Shards hold Y by v. Pushing v multiplies its half-pushed values by the class lists, which gives its row of X.
Multiplying that by the lists again gives new values Y(v, w), which go to the shards of the w.

A vertex scores 1 with itself, and as any two twins do with the others of its class. So a class is pushed
with its twins' score, and each member's own list with 1 less that.
"""

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.hash_table import find_slot
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.spill.shard_rows import Output, Rows, RowTooLongError, emit
from oocsimrank.simrank.error_budget.join import (
    PUSHED_SHARE_OF_RESIDUAL,
    ROUNDING,
    SKIPPED_SHARE,
    SKIPPED_SHARE_OF_DROPPED,
)
from oocsimrank.simrank.join.filter import class_lists
from oocsimrank.simrank.join.filter.accumulator import mask_for, sort_words
from oocsimrank.simrank.join.filter.bounds import (
    BYTE_UNITS,
    INACTIVE,
    REPRESENTATIVE,
    SHORT_UNITS,
    SINGLE,
    Bounds,
    baseline_factor,
)
from oocsimrank.simrank.join.filter.class_lists import CLASS_LIST, LEVELS, MAX_SHARES, MEMBERS, OWN_LIST
from oocsimrank.simrank.join.filter.row_product import (
    HALF_MASK,
    ONE,
    OWN,
    Workspace,
    excess_of,
    lower_of,
    multiply,
    pack_sums,
)
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_SUPERSEDED = -1 << 63
"""Set while merging, in a value that a new record holds already."""


@kernel
def push_diagonal(
    reader: ReaderRecord, bounds: Bounds, space: Workspace, first: int, stop: int, output: Output
) -> None:
    """The first round: every vertex scores 1 with itself, and no other score is known."""
    for v in range(first, stop):
        vertex = space.vertices[v]
        if vertex.role == INACTIVE:
            factor = baseline_factor(bounds, int64(vertex.norm))
            value = pack_sums(1.0, 1.0 - bounds.baseline * factor * factor)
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
        # What a row pushes is only ever multiplied by its own list, and most low in-degrees have none.
        is_needed = class_lists.has_targets(reader, v)
        if not (is_needed or keep):
            continue
        count, growth = _merge(space, rows, row, kept, keep)
        growth *= is_needed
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
            upper, u = bounds.baseline + excess_of(term.value), term.owner
            if upper < bounds.threshold:
                continue
            if u == v:
                u = class_lists.member_at(reader, class_lists.part_span(reader, v, int64(MEMBERS))[0] + 1)
            upper = bounds.decay if bounds.beta else min(bounds.decay, upper * (1.0 + 2.0 * ROUNDING))
            lower = min(upper, lower_of(term.value))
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
        value, key = record.value, (record.value & OWN) << 1 | int64(record.column) + 1
        slot = find_slot(cells, key, mask)
        cell = cells[slot]
        before = cell.value & HALF_MASK
        if not cell.key:
            used[uint64(count)], count, cell.key = slot, count + 1, key
        elif value & OWN:
            value = min(value >> 32, cell.value >> 32) << 32 | OWN | min(value & HALF_MASK, before)
        else:
            value = max(value >> 32, cell.value >> 32) << 32 | max(value & HALF_MASK, before)
        if i >= new_start:
            growth = max(growth, (value & HALF_MASK) - before)
            value |= _SUPERSEDED * (value == record.value)
        cell.value = value
    for i in range(count):
        cell, term = cells[used[i]], space.terms[i]
        term.owner, term.value = cell.key - 1 & 0xFFFFFFFF, cell.value & ~_SUPERSEDED
        if keep and cell.value >= 0:
            emit(kept, rows.first + row, term.owner, term.value)
        cell.key = cell.value = 0
    return count, growth / ONE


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
    levels = min(int64(space.levels_in_reach[vertex.norm]), int64(vertex.level) + 1 if once else LEVELS)
    touched = multiply(reader, space, count, room - unseen, SKIPPED_SHARE, levels)
    last_key = (int64(vertex.level) << 32 | v) + 1 if once else 1 << 62
    norm, count = vertex.norm * bounds.norm_unit * bounds.norm_unit, 0
    for i in range(touched):
        cell = cells[used[i]]
        key, value = cell.key, cell.value
        cell.key = cell.value = 0
        seen = excess_of(value) + space.loss_by_level[key - 1 >> 32] - room
        if seen + unseen <= 0.0 or key > last_key:
            continue
        u = key - 1 & 0xFFFFFFFF
        other = space.vertices[u]
        excess = min(decay * (seen + unseen * other.mean_factor / BYTE_UNITS), norm * other.norm - baseline)
        lower = decay * lower_of(value)
        if excess <= 0.0 or (u == v and vertex.role == SINGLE):
            continue
        if bounds.beta and uniform(mix(min(u, v), max(u, v))) >= bounds.beta * lower:
            continue  # the paper's stochastic thresholding
        space.terms[count].owner, space.terms[count].value = u, pack_sums(lower, excess)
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
        terms[own].value = pack_sums(1.0, 1.0 - bounds.baseline)
    else:
        lower, units = lower_of(terms[own].value), int(np.ceil(excess_of(terms[own].value) * SHORT_UNITS))
        vertex.own_excess = max(int64(vertex.own_excess), units)
        excess = vertex.own_excess / SHORT_UNITS
        terms[own].value = pack_sums(lower, excess)
        value = pack_sums(1.0 - lower, max(0.0, 1.0 - bounds.baseline - excess)) | OWN
        start, stop = class_lists.part_span(reader, v, int64(MEMBERS))
        for position in range(start, stop):
            _push_diagonal_term(reader, bounds, class_lists.member_at(reader, position), value, output)

    for i in range(multiply(reader, space, count, bounds.dropped, SKIPPED_SHARE_OF_DROPPED, int64(LEVELS))):
        cell = cells[used[i]]
        key, value = cell.key, cell.value
        cell.key = cell.value = 0
        # A value that is absent counts as `dropped`, so one that is present need only hold the rest.
        excess = excess_of(value) + space.loss_by_level[key - 1 >> 32] - bounds.dropped
        if excess > 0.0:
            emit(output, key - 1 & 0xFFFFFFFF, v, value & -1 << 32 | pack_sums(0.0, excess))


@helper
def _push_diagonal_term(reader: ReaderRecord, bounds: Bounds, v: int, value: int, output: Output) -> None:
    """Emit a value along one vertex's list. Each target knows the largest share that this leaves out."""
    part = OWN_LIST if value & OWN else CLASS_LIST
    start, stop = class_lists.part_span(reader, v, int64(part))
    for position in range(start, stop):
        entry = pages.read_word(reader.classes_entries, position)
        level, share = class_lists.code_of(entry) - part, class_lists.share_of(entry)
        if level >= LEVELS or MAX_SHARES[level] < bounds.dropped:
            break
        if share >= bounds.dropped:
            pushed = pack_sums(share * lower_of(value), share * excess_of(value)) | value & OWN
            emit(output, class_lists.target_of(entry), v, pushed)
