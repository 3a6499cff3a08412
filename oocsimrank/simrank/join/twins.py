"""Finds candidates that must have equal scores: vertices with the same in-neighbours are interchangeable."""

from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.simrank.scores import PairArray
from oocsimrank.store import pages
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

_MIN_RUN = 16
"""Among fewer pairs with one source, reading the lists would cost more than it saves."""
_MAX_DEGREE = 32


def distinct_cases(reader: Reader, pairs: PairArray) -> tuple[npt.NDArray[np.int32], npt.NDArray[np.int32]]:
    """For pairs sorted by source: which to work out, and for each pair the place among those of its equal."""
    signatures = np.empty(len(pairs), np.int64)
    _sign(reader.record, pairs, signatures)
    firsts, places = np.empty(len(pairs), np.int32), np.empty(len(pairs), np.int32)
    table = np.zeros(2 << len(pairs).bit_length(), np.int32)
    return firsts[: _group(signatures, table, firsts, places)], places


@kernel
def _group(signatures: Any, table: Any, firsts: Any, places: Any) -> int:
    count, mask = 0, len(table) - 1
    for i in range(len(signatures)):
        slot = signatures[i] & mask
        while table[slot] and signatures[firsts[table[slot] - 1]] != signatures[i]:
            slot = slot + 1 & mask
        if not table[slot]:
            firsts[count], table[slot] = i, count + 1
            count += 1
        places[i] = table[slot] - 1
    return count


@kernel
def _sign(reader: ReaderRecord, pairs: Any, signatures: Any) -> None:
    first = 0
    while first < len(pairs):
        stop = first
        while stop < len(pairs) and pairs[stop].source == pairs[first].source:
            stop += 1
        for i in range(first, stop):
            target = int64(pairs[i].target)
            if stop - first >= _MIN_RUN and pages.read_byte(reader.in_degrees, target) <= _MAX_DEGREE:
                signatures[i] = _hash_list(reader, mix(1, pairs[i].source), target)
            else:
                signatures[i] = mix(mix(2, pairs[i].source), target)
        first = stop


@helper
def _hash_list(reader: ReaderRecord, key: int, vertex: int) -> int:
    start, stop = pages.list_span(reader.in_offsets, vertex)
    for position in range(start, stop):
        key = mix(key, pages.read_id(reader.in_ids, position))
    return key
