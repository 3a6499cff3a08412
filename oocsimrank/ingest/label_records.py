"""Labels as records of signed 64-bit words, the form in which they are hashed, sorted and merged.

Memory: a copy of the labels given.

A record is a header, `number << 32 | length in bytes`, then the label eight bytes to a word. Words compare
as the labels do: an integer is its own word, and text is big-endian, zero-padded, with the top bit flipped.
"""

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.ingest.source import Column
from oocsimrank.runtime.compiled.bits import swap_bytes
from oocsimrank.runtime.compiled.intrinsics import copy_bytes
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt8s
from oocsimrank.runtime.compiled.spelling import put_integer
from oocsimrank.runtime.text_column import TextColumn

LabelRecords = npt.NDArray[np.int64]

EMPTY_WORD = -(2**63)
"""Eight zero bytes of text: what a label is taken to go on with after its end."""
LENGTH_MASK = 0xFFFFFFFF
_MAX_DIGITS = 20  # of a 64-bit integer, with its sign


@inline
def record_words(header: int) -> int:
    """The size of a record, its header included."""
    return 1 + ((header & LENGTH_MASK) + 7 >> 3)


def encode(labels: Column, as_text: bool) -> LabelRecords:
    """With `as_text`, integers are taken as they are plainly written."""
    if as_text and not isinstance(labels, TextColumn):
        labels = _spelt(labels)
    if not isinstance(labels, TextColumn):
        records = np.full(2 * len(labels), 8, np.int64)
        records[1::2] = labels
        return records
    records = np.empty(2 * len(labels) + len(labels.text) // 8, np.int64)
    text, offsets = (
        np.require(labels.text, np.uint8, ["C", "W"]),
        np.require(labels.offsets, np.int64, ["C", "W"]),
    )
    return records[: _encode_text(text, offsets, records)]


def decode_integers(records: LabelRecords) -> npt.NDArray[np.int64]:
    return records[1::2]


def integer_numbers(records: LabelRecords) -> npt.NDArray[np.int64]:
    return records[::2] >> 32


def decode_text(records: LabelRecords) -> TextColumn:
    text, offsets = np.empty(records.nbytes, np.uint8), np.zeros(len(records) + 1, np.int64)
    count = _decode_text(records, text, offsets)
    return TextColumn(text[: offsets[count]], offsets[: count + 1])


def _spelt(labels: npt.NDArray[np.int64]) -> TextColumn:
    text, offsets = np.empty(_MAX_DIGITS * len(labels), np.uint8), np.zeros(len(labels) + 1, np.int64)
    _spell(np.require(labels, np.int64, ["C", "W"]), text, offsets)
    return TextColumn(text[: offsets[-1]], offsets)


@kernel
def _encode_text(text: UInt8s, offsets: Int64s, records: Int64s) -> int:
    end = 0
    for i in range(len(offsets) - 1):
        length = offsets[i + 1] - offsets[i]
        start, end = end, end + record_words(length)
        records[end - 1] = 0
        records[start] = length
        copy_bytes(
            np.int64(records.ctypes.data) + 8 * (start + 1), np.int64(text.ctypes.data) + offsets[i], length
        )
        for word in range(start + 1, end):
            records[word] = int64(swap_bytes(uint64(records[word]))) ^ EMPTY_WORD
    return end


@kernel
def _decode_text(records: Int64s, text: UInt8s, offsets: Int64s) -> int:
    start = count = 0
    while start < len(records):
        length = records[start] & LENGTH_MASK
        for i in range(length):
            text[offsets[count] + i] = (records[start + 1 + (i >> 3)] ^ EMPTY_WORD) >> 56 - 8 * (i & 7)
        offsets[count + 1] = offsets[count] + length
        count += 1
        start += record_words(length)
    return count


@kernel
def _spell(values: Int64s, text: UInt8s, offsets: Int64s) -> None:
    for i in range(len(values)):
        offsets[i + 1] = put_integer(text, offsets[i], values[i], 1)
