"""One label space as it is stored. Its labels ascend with the vertex ids, so every search is a bisection."""

import functools
from collections.abc import Sequence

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


class SortedLabels:
    """Takes and gives store-wide vertex ids. `first_position` is where the space starts in its arrays."""

    def __init__(self, cache: BlockCache, space: layout.LabelSpace, first_position: int) -> None:
        self.side, self.ids, self.is_text = space
        self._cache, self._shift = cache, space.ids.start - first_position

    def bisect(
        self, labels: Sequence[bytes] | Sequence[int] | Ids, within: range | None = None
    ) -> tuple[Ids, npt.NDArray[np.bool_]]:
        """For each label, the first vertex whose label is not less, and whether it is equal."""
        within = self.ids if within is None else within
        low, high = within.start - self._shift, within.stop - self._shift
        positions, found = np.empty(len(labels), np.int64), np.empty(len(labels), np.uint8)
        with self._cache.borrow() as reader:
            if self.is_text:
                wanted = TextColumn.of_bytes(labels)  # type: ignore[arg-type]
                _bisect_text(reader.record, low, high, wanted.text, wanted.offsets, positions, found)
            else:
                _bisect_integers(reader.record, low, high, np.array(labels, np.int64), positions, found)
        return positions + self._shift, found.view(bool)

    def with_prefixes(self, prefixes: Sequence[bytes], within: range) -> list[range]:
        """For each prefix, the vertices whose text labels start with it."""
        ends = [end for prefix in prefixes for end in (prefix, prefix + _ABOVE_ALL_TEXT)]
        return [range(*bounds) for bounds in self.bisect(ends, within)[0].reshape(-1, 2).tolist()]

    def integers(self, ids: npt.ArrayLike) -> Ids:
        if self._first_of_consecutive is None:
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

    def text_size(self, ids: npt.ArrayLike) -> int:
        with self._cache.borrow() as reader:
            return int(reader.spans(layout.LABEL_OFFSETS, self._positions(ids))[1].sum())

    def _positions(self, ids: npt.ArrayLike) -> npt.ArrayLike:
        return np.asarray(ids, np.int64) - self._shift if self._shift else ids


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
