"""One label space as it is stored. Its labels ascend with the vertex ids, so every search is a bisection."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt8s
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

Ids = npt.NDArray[np.int64]

_ABOVE_ALL_TEXT = b"\xff"  # UTF-8 never has this byte
_BLOCK_LABELS, _BLOCK_BYTES = 1 << 16, 1 << 21
"""The most that is handled at once in a pass over all labels, which makes a few copies of it."""


class SortedLabels:
    """Takes and gives store-wide vertex ids. `first_position` is where the space starts in its arrays."""

    def __init__(self, cache: BlockCache, space: layout.LabelSpace, first_position: int) -> None:
        self.side, self.ids, self.is_text = space
        self._cache, self._shift = cache, space.ids.start - first_position

    def bisect(
        self, labels: Sequence[bytes] | Sequence[int] | Ids | TextColumn, within: range | None = None
    ) -> tuple[Ids, npt.NDArray[np.bool_]]:
        """For each label, the first vertex whose label is not less, and whether it is equal."""
        within = self.ids if within is None else within
        low, high = within.start - self._shift, within.stop - self._shift
        positions, found = np.empty(len(labels), np.int64), np.empty(len(labels), np.uint8)
        with self._cache.borrow() as reader:
            if self.is_text:
                wanted = labels if isinstance(labels, TextColumn) else TextColumn.of_bytes(labels)  # type: ignore[arg-type]
                _bisect_text(reader.record, low, high, wanted.text, wanted.offsets, positions, found)
            else:
                _bisect_integers(reader.record, low, high, np.array(labels, np.int64), positions, found)
        return positions + self._shift, found.view(bool)

    def with_prefixes(self, prefixes: Sequence[bytes], within: range) -> list[range]:
        """For each prefix, the vertices whose text labels start with it."""
        ends = [end for prefix in prefixes for end in (prefix, prefix + _ABOVE_ALL_TEXT)]
        return [range(*bounds) for bounds in self.bisect(ends, within)[0].reshape(-1, 2).tolist()]

    def integers(self, ids: npt.ArrayLike) -> Ids:
        if not self.ids or self._first_of_consecutive is None:
            return self._read_integers(ids)
        return np.array(ids, np.int64, ndmin=1) - self.ids.start + self._first_of_consecutive

    @functools.cached_property
    def _first_of_consecutive(self) -> int | None:
        """The first integer label, if the others follow it without a gap. Then none of them need be read."""
        first, last = self._read_integers([self.ids[0], self.ids[-1]]).tolist()
        return first if last - first == len(self.ids) - 1 else None

    def _read_integers(self, ids: npt.ArrayLike) -> Ids:
        with self._cache.borrow() as reader:
            return reader.take(layout.LABEL_VALUES, self._positions(ids))

    def text(self, ids: npt.ArrayLike) -> TextColumn:
        with self._cache.borrow() as reader:
            starts, lengths = reader.spans(layout.LABEL_OFFSETS, self._positions(ids))
            text = reader.stretches(layout.LABEL_TEXT, starts, lengths)
        return TextColumn(text, np.concatenate([[0], np.cumsum(lengths)]))

    def column(self, ids: npt.ArrayLike) -> TextColumn | Ids:
        return self.text(ids) if self.is_text else self.integers(ids)

    def labels(self, ids: npt.ArrayLike) -> npt.NDArray[Any]:
        """As int64, or as an object array of str."""
        if not self.is_text:
            return self.integers(ids)
        return np.array([label.decode() for label in self.text(ids)], object)

    def blocks(self) -> Iterator[Ids]:
        """All ids in order, as many at a time as have labels of a size that is easy to hold."""
        for first in self.ids[::_BLOCK_LABELS]:
            ids = np.arange(first, min(first + _BLOCK_LABELS, self.ids.stop))
            yield from (ids[part] for part in small_parts(len(ids), lambda part: self.text_size(ids[part])))  # noqa: B023

    def text_size(self, ids: npt.ArrayLike) -> int:
        """0 for integer labels."""
        if not self.is_text:
            return 0
        with self._cache.borrow() as reader:
            return int(reader.spans(layout.LABEL_OFFSETS, self._positions(ids))[1].sum())

    def _positions(self, ids: npt.ArrayLike) -> npt.ArrayLike:
        return np.asarray(ids, np.int64) - self._shift if self._shift else ids


def small_parts(stop: int, text_size: Callable[[slice], int], start: int = 0) -> Iterator[slice]:
    """Cut rows into stretches whose labels are easy to hold, however long each is."""
    if stop - start > 1 and text_size(slice(start, stop)) > _BLOCK_BYTES:
        yield from small_parts((start + stop) // 2, text_size, start)
        yield from small_parts(stop, text_size, (start + stop) // 2)
    else:
        yield slice(start, stop)


@kernel
def _bisect_integers(
    reader: ReaderRecord, start: int, stop: int, values: Int64s, positions: Int64s, found: UInt8s
) -> None:
    for i in range(len(values)):
        low, high, found[i] = start, stop, False
        while low < high:
            middle = (low + high) >> 1
            value = pages.read_word(reader.labels_values, middle)
            if value < values[i]:
                low = middle + 1
            else:
                high, found[i] = middle, value == values[i]
        positions[i] = low


@kernel
def _bisect_text(
    reader: ReaderRecord,
    start: int,
    stop: int,
    text: UInt8s,
    offsets: Int64s,
    positions: Int64s,
    found: UInt8s,
) -> None:
    for i in range(len(positions)):
        low, high, found[i] = start, stop, False
        while low < high:
            middle = (low + high) >> 1
            order = _compare(reader, middle, text, offsets[i], offsets[i + 1] - offsets[i])
            if order < 0:
                low = middle + 1
            elif order > 0:
                high = middle
            else:
                low, high, found[i] = middle, middle, True
        positions[i] = low


@helper
def _compare(reader: ReaderRecord, position: int, text: UInt8s, first: int, length: int) -> int:
    """Negative if the stored label is less than the `length` bytes of `text` from `first`; 0 if equal."""
    start, stop = pages.list_span(reader.labels_offsets, position)
    for i in range(min(stop - start, length)):
        difference = pages.read_byte(reader.labels_text, start + i) - int64(text[first + i])
        if difference:
            return difference
    return stop - start - length
