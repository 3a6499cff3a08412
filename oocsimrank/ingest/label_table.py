"""A hash table that numbers labels as they come, and hands them back in ascending order.

Memory: the bytes it is given: 16 a label for the slots, which the sort reuses, and the rest for records.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.label_records import EMPTY_WORD, LENGTH_MASK, Records, record_words
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.system import allocate

_MAX_BYTES = 192 << 20  # keeps the sort to about a second
_LOOKAHEAD = 8


class LabelTable:
    def __init__(self, memory: int, words_per_label: int, least_labels: int, least_words: int) -> None:
        words = min(memory, _MAX_BYTES) // 8
        self._most_labels = max(least_labels, words // (2 + words_per_label))
        # A slot is 32 bits of hash above the place of a record, or 0. No record is at place 0.
        self._slots = allocate(2 * self._most_labels, np.int64)
        self._records = allocate(1 + max(least_words, words - len(self._slots)), np.int64)
        self._end = 1
        self.count = 0

    def has_room(self, labels: int, words: int) -> bool:
        return self.count + labels <= self._most_labels and self._end + words <= len(self._records)

    def number(self, records: Records, count: int) -> npt.NDArray[np.int64]:
        """The number of each of `count` labels. There must be room for all of them to be new."""
        numbers = np.empty(count, np.int64)
        self._end, self.count = _number(records, self._slots, self._records, self._end, self.count, numbers)
        return numbers

    def sorted_blocks(self, block_words: int) -> Iterator[tuple[Records, int]]:
        """The records in ascending order, and how many each block holds. This uses the table up."""
        places, keys = self._slots[: self.count], self._slots[self.count : 2 * self.count]
        _sort(self._records, places, keys, np.empty((self.count // 2 + 1, 4), np.int64))
        while len(places):
            first_words = 2 + (int(self._records[places[0]]) & LENGTH_MASK) // 8
            block = np.empty(max(block_words, first_words), np.int64)
            count, words = _gather(self._records, places, block)
            yield block[:words], count
            places = places[count:]


@kernel
def _number(labels: Any, slots: Any, records: Any, end: int, count: int, numbers: Any) -> tuple[int, int]:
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
            prefetch(np.int64(slots.ctypes.data) + 8 * (far * size >> 32))
            prefetch(np.int64(records.ctypes.data) + 8 * (slots[near * size >> 32] & LENGTH_MASK))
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
def _load_keys(records: Any, places: Any, keys: Any, start: Any, stop: Any, depth: int) -> None:
    """Each label's word at `depth`. Labels that have all ended differ only in their trailing zero bytes."""
    ended = True
    for i in range(start, stop):
        inside = depth < record_words(records[places[i]])
        keys[i] = records[places[i] + depth] if inside else EMPTY_WORD
        ended &= not inside
    if ended:
        for i in range(start, stop):
            keys[i] = records[places[i]] & LENGTH_MASK


@kernel
def _sort(records: Any, places: Any, keys: Any, stack: Any) -> None:
    """Multikey quicksort of distinct labels. The stack holds (start, stop, depth, keys are loaded)."""
    place = 1
    for i in range(len(places)):
        places[i] = place
        place += record_words(records[place])
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, len(places), 1, 0
    height, draw = int(len(places) > 1), 0
    while height:
        height -= 1
        start, stop, depth = stack[height, 0], stack[height, 1], stack[height, 2]
        if not stack[height, 3]:
            _load_keys(records, places, keys, start, stop, depth)
        draw = mix(draw, height)
        pivot = keys[start + ((draw & LENGTH_MASK) * (stop - start) >> 32)]
        # Two sweeps without branches: the smaller keys go to the front, then the equal ones.
        edge = start
        for part in range(3):
            first = edge
            for i in range(first, stop if part < 2 else first):
                key, place = keys[i], places[i]
                keys[i], places[i] = keys[edge], places[edge]
                keys[edge], places[edge] = key, place
                edge += key == pivot if part else key < pivot
            last = edge if part < 2 else stop
            if last - first > 1:
                stack[height, 0], stack[height, 1] = first, last
                stack[height, 2], stack[height, 3] = depth + (part == 1), part != 1
                height += 1


@kernel
def _gather(records: Any, places: Any, block: Any) -> tuple[int, int]:
    end = 0
    for i in range(len(places)):
        prefetch(np.int64(records.ctypes.data) + 8 * places[min(i + _LOOKAHEAD, len(places) - 1)])
        words = record_words(records[places[i]])
        if end + words > len(block):
            return i, end
        for word in range(words):
            block[end + word] = records[places[i] + word]
        end += words
    return len(places), end
