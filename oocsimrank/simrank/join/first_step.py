"""Scores a pair of low in-degrees by one exact step of SimRank's equation, and sketches of the in-neighbours:

    s(u, v) = c * sum over i of u and j of v of p(i, u) p(j, v) s(i, j).

A common in-neighbour then counts exactly, and the noise of every other term is scaled down by its weight.
On email-Enron that halves the time to meet the error.

Memory: `FIRST_STEP_BYTES`.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Records
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.join.sketches import Estimates, Sketcher
from oocsimrank.simrank.scores import make_pairs
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.pages import ReaderRecord

FIRST_STEP_BYTES = 24 * MIB

_MAX_TERMS_OF_A_PAIR = 16  # more inner products than this cost more than the mass that they save
_MAX_TERMS = 1 << 18
_MASS_SAVING = 4
"""The in-neighbours get this much less mass, since the weights alone cut the variance about that much."""

_TERM = np.dtype([("parents", np.uint64), ("pair", np.int32), ("weight", np.float32)])


class _Expansion(NamedTuple):
    terms: Records
    exact: Float64s
    """For each pair, what its common in-neighbours add."""


def estimate_by_first_step(sketcher: Sketcher, pairs: Records, mass: int, steps: int) -> Estimates:
    """As good as `sketcher.estimate` at this mass, which is left the pairs of higher in-degrees."""
    with sketcher.cache.borrow() as reader:
        degrees = [reader.spans(layout.IN_OFFSETS, pairs[end])[1] for end in ("source", "target")]
    counts, widths = degrees[0] * degrees[1].astype(np.float64), np.maximum(*degrees).astype(np.float32)
    del degrees
    found, is_small = np.empty((2, len(pairs)), np.float32), counts <= _MAX_TERMS_OF_A_PAIR
    if not is_small.all():
        found[:, ~is_small] = sketcher.estimate(pairs[~is_small], mass, steps)
    small = np.flatnonzero(is_small)
    batch_of = np.cumsum(counts[small]) // (_MAX_TERMS - _MAX_TERMS_OF_A_PAIR)
    for places in np.split(small, np.flatnonzero(np.diff(batch_of)) + 1):
        expansion = _Expansion(np.empty(_MAX_TERMS, _TERM), np.zeros(len(places)))
        with sketcher.cache.borrow() as reader:
            terms = expansion.terms[: _expand(reader.record, sketcher.decay, pairs.take(places), expansion)]
        found[0, places], found[1, places] = expansion.exact, 0
        if not len(terms):
            continue
        parents, inverse = np.unique(terms["parents"], return_inverse=True)
        estimates = sketcher.estimate(
            make_pairs(parents >> 32, parents & 0xFFFFFFFF, 0), mass // _MASS_SAVING, steps
        )
        scores, errors = (terms["weight"] * values[inverse] for values in estimates)
        found[0, places] += np.bincount(terms["pair"], scores, len(places))
        # Terms that share an in-neighbour share its sketch, and there are at most `widths` of those.
        found[1, places] = np.sqrt(widths[places] * np.bincount(terms["pair"], errors**2, len(places)))
    return Estimates(*found)


@kernel
def _expand(reader: ReaderRecord, decay: float, pairs: Records, expansion: _Expansion) -> int:
    count = 0
    for pair in range(len(pairs)):
        start, stop = pages.list_span(reader.in_offsets, int64(pairs[pair].source))
        other_start, other_stop = pages.list_span(reader.in_offsets, int64(pairs[pair].target))
        for position in range(start, stop):
            i, share = pages.read_id(reader.in_ids, position), _share(reader, start, stop, position)
            for other in range(other_start, other_stop):
                j = pages.read_id(reader.in_ids, other)
                weight = decay * share * _share(reader, other_start, other_stop, other)
                if i == j:
                    expansion.exact[pair] += weight
                    continue
                term = expansion.terms[count]
                term.parents, term.pair, term.weight = min(i, j) << 32 | max(i, j), pair, weight
                count += 1
    return count


@inline
def _share(reader: ReaderRecord, start: int, stop: int, position: int) -> float:
    if not neighbours.is_weighted(reader):
        return 1.0 / (stop - start)
    low, high = neighbours.share_bounds(reader.in_cumulative, start, stop - start, position - start)
    return (high - low) / neighbours.WHOLE
