"""Set operations on ascending batches of rows, whose keys are distinct. Memory: a copy of a batch."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import numpy.typing as npt
from numba import uint64

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import UInt32s, UInt64s
from oocsimrank.runtime.spill.sort_buffer import LOWER_HALF, NO_KEY, Keys, Rows, keys_of
from oocsimrank.store.layout import NO_VERTEX

Ids = npt.NDArray[np.uint32]
Watcher = Callable[[Keys], None]


def ignore(keys: Keys) -> None:
    pass


def union(
    many: Iterable[Rows], few: Iterable[Rows], new: Watcher = ignore, existing: Watcher = ignore
) -> Iterator[Rows]:
    """A key that is in both comes once if it is bare, and with both its payloads if it has any."""
    for rows, others, places, found in _matched(many, few):
        new(keys_of(others)[~found])
        existing(keys_of(others)[found])
        if rows.ndim == 1:
            others, places = others[~found], places[~found]
        yield np.insert(rows, places, others, axis=0) if len(others) else rows


def difference(
    many: Iterable[Rows], few: Iterable[Keys], removed: Watcher = ignore, missing: Watcher = ignore
) -> Iterator[Rows]:
    for rows, keys, places, found in _matched(many, few):
        removed(keys[found])
        missing(keys[~found])
        yield np.delete(rows, places[found], axis=0) if found.any() else rows


def renumbered(batches: Iterable[Rows], ids: Ids, dropped: Watcher = ignore) -> Iterator[Rows]:
    """Give both ends of each edge their new ids, in place, and drop the edge if one has none."""
    for rows in batches:
        keys, before = keys_of(rows), np.empty(len(rows), np.uint64)
        if count := _renumber(keys, ids, before):
            dropped(before[:count])
            rows = rows[keys != NO_KEY]
        yield rows


def _matched(
    many: Iterable[Rows], few: Iterable[Rows]
) -> Iterator[tuple[Rows, Rows, npt.NDArray[np.intp], npt.NDArray[np.bool_]]]:
    """Stretches of both over the same keys, where the second's belong in the first, and which are there."""
    later = filter(len, few)
    waiting = next(later, None)
    for rows in many:
        while len(rows) and waiting is not None:
            last = min(keys_of(rows)[-1], keys_of(waiting)[-1])
            (part, rows), (others, waiting) = _split(rows, last), _split(waiting, last)
            yield _match(part, others)
            waiting = waiting if len(waiting) else next(later, None)
        if len(rows):
            yield _match(rows, np.empty(0, np.uint64))
    while waiting is not None:
        yield _match(waiting[:0], waiting)
        waiting = next(later, None)


def _split(rows: Rows, last: np.uint64) -> tuple[Rows, Rows]:
    count = keys_of(rows).searchsorted(last, "right")
    return rows[:count], rows[count:]


def _match(rows: Rows, others: Rows) -> tuple[Rows, Rows, npt.NDArray[np.intp], npt.NDArray[np.bool_]]:
    keys, wanted = keys_of(rows), keys_of(others)
    places = keys.searchsorted(wanted)
    found = places < len(keys)
    found[found] = keys[places[found]] == wanted[found]
    return rows, others, places, found


@kernel
def _renumber(keys: UInt64s, ids: UInt32s, dropped: UInt64s) -> int:
    count = 0
    for i in range(len(keys)):
        upper, lower = ids[keys[i] >> uint64(32)], ids[keys[i] & LOWER_HALF]
        if upper == NO_VERTEX or lower == NO_VERTEX:
            dropped[count], keys[i] = keys[i], NO_KEY
            count += 1
        else:
            keys[i] = uint64(upper) << uint64(32) | uint64(lower)
    return count
