"""A hash table that numbers labels as they come, and hands them back in ascending order.

It probes linearly, like the table of `runtime.compiled.hash_table`, but its keys have any length, so a slot
holds part of a hash and the place of a record. The sort is Bentley and Sedgewick's multikey quicksort.

Memory: the bytes it is given: 16 a label for the slots, which the sort reuses, and the rest for records.
"""

from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.ingest.label_records import EMPTY_WORD, LENGTH_MASK, LabelRecords, record_words
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Record, Records
from oocsimrank.runtime.system import allocate

_MAX_BYTES = 192 << 20  # keeps the sort to about a second
_LOOKAHEAD = 8  # labels between a prefetch and its use: about one read from main memory

_UNSORTED = np.dtype([(name, np.int64) for name in ("start", "stop", "depth", "has_keys")])
"""Labels that agree before the word at `depth`, and whether that word of each is loaded as its key."""


class LabelTable:
    def __init__(self, memory: int, words_per_label: int, min_labels: int, min_words: int) -> None:
        words = min(memory, _MAX_BYTES) // 8
        self._max_labels = max(min_labels, words // (2 + words_per_label))
        # A slot is 32 bits of hash above the place of a record, or 0. No record is at place 0.
        self._slots = allocate(2 * self._max_labels, np.int64)
        self._records = allocate(1 + max(min_words, words - len(self._slots)), np.int64)
        self._end = 1
        self.count = 0

    def has_room(self, labels: int, words: int) -> bool:
        return self.count + labels <= self._max_labels and self._end + words <= len(self._records)

    def number(self, records: LabelRecords, count: int) -> npt.NDArray[np.int64]:
        """The number of each of `count` labels. There must be room for all of them to be new."""
        numbers = np.empty(count, np.int64)
        self._end, self.count = _number(records, self._slots, self._records, self._end, self.count, numbers)
        return numbers

    def sorted_blocks(self, block_words: int) -> Iterator[tuple[LabelRecords, int]]:
        """The records in ascending order, and how many each block holds. This uses the table up."""
        places, keys = self._slots[: self.count], self._slots[self.count : 2 * self.count]
        _sort(self._records, places, keys, np.empty(self.count // 2 + 1, _UNSORTED))
        while len(places):
            first_words = 2 + (int(self._records[places[0]]) & LENGTH_MASK) // 8
            block = np.empty(max(block_words, first_words), np.int64)
            count, words = _gather(self._records, places, block)
            yield block[:words], count
            places = places[count:]


@kernel
def _number(
    labels: Int64s, slots: Int64s, records: Int64s, end: int, count: int, numbers: Int64s
) -> tuple[int, int]:
    start, size = 0, len(slots)
    for i in range(len(numbers)):  # `numbers` holds the hashes until each is replaced
        digest, stop = 0, start + record_words(labels[start])
        for word in range(start, stop):
            digest = mix(digest, labels[word])
        numbers[i], start = digest, stop
    start = 0
    for i in range(len(numbers)):
        if i + 2 * _LOOKAHEAD < len(numbers):
            far, near = numbers[i + 2 * _LOOKAHEAD] & LENGTH_MASK, numbers[i + _LOOKAHEAD] & LENGTH_MASK
            prefetch(int64(slots.ctypes.data) + 8 * (far * size >> 32))
            prefetch(int64(records.ctypes.data) + 8 * (slots[near * size >> 32] & LENGTH_MASK))
        length, words = labels[start], record_words(labels[start])
        tag, slot = numbers[i] >> 32, (numbers[i] & LENGTH_MASK) * size >> 32
        while slots[slot]:
            place = slots[slot] & LENGTH_MASK
            if slots[slot] >> 32 == tag and records[place] & LENGTH_MASK == length:
                word = 1
                while word < words and records[place + word] == labels[start + word]:
                    word += 1
                if word == words:
                    break
            slot = slot + 1 if slot + 1 < size else 0
        if not slots[slot]:
            slots[slot] = tag << 32 | end
            records[end] = count << 32 | length
            for word in range(1, words):
                records[end + word] = labels[start + word]
            end += words
            count += 1
        numbers[i] = records[slots[slot] & LENGTH_MASK] >> 32
        start += words
    return end, count


@helper
def _load_keys(records: Int64s, places: Int64s, keys: Int64s, start: int, stop: int, depth: int) -> None:
    """Each label's word at `depth`. Labels that have all ended differ only in their trailing zero bytes."""
    ended = True
    for i in range(start, stop):
        inside = depth < record_words(records[places[i]])
        keys[i] = records[places[i] + depth] if inside else EMPTY_WORD
        ended &= not inside
    if ended:
        for i in range(start, stop):
            keys[i] = records[places[i]] & LENGTH_MASK


@inline
def _set_unsorted(part: Record, start: int, stop: int, depth: int, has_keys: bool) -> None:
    part.start, part.stop, part.depth, part.has_keys = start, stop, depth, has_keys


@kernel
def _sort(records: Int64s, places: Int64s, keys: Int64s, stack: Records) -> None:
    """Put the places of the distinct records in ascending order of their labels."""
    place = 1
    for i in range(len(places)):
        places[i] = place
        place += record_words(records[place])
    _set_unsorted(stack[0], 0, len(places), 1, False)
    height, draw = int(len(places) > 1), 0
    while height:
        height -= 1
        start, stop, depth = stack[height].start, stack[height].stop, stack[height].depth
        if not stack[height].has_keys:
            _load_keys(records, places, keys, start, stop, depth)
        draw = mix(draw, height)
        pivot = keys[start + ((draw & LENGTH_MASK) * (stop - start) >> 32)]
        # Two passes without branches: the smaller keys go to the front, then the equal ones.
        boundary = start
        for part in range(3):
            first = boundary
            for i in range(first, stop if part < 2 else first):
                key, place = keys[i], places[i]
                keys[i], places[i] = keys[boundary], places[boundary]
                keys[boundary], places[boundary] = key, place
                boundary += key == pivot if part else key < pivot
            last = boundary if part < 2 else stop
            if last - first > 1:
                _set_unsorted(stack[height], first, last, depth + (part == 1), part != 1)
                height += 1


@kernel
def _gather(records: Int64s, places: Int64s, block: Int64s) -> tuple[int, int]:
    end = 0
    for i in range(len(places)):
        prefetch(int64(records.ctypes.data) + 8 * places[min(i + _LOOKAHEAD, len(places) - 1)])
        words = record_words(records[places[i]])
        if end + words > len(block):
            return i, end
        for word in range(words):
            block[end + word] = records[places[i] + word]
        end += words
    return len(places), end
