"""Faults that show only in the labels as a whole: two that look the same, and one that names two things."""

import re
import unicodedata

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Origin
from oocsimrank.ingest.readers.values.digits import Bytes, padded, read_digits, word_at
from oocsimrank.ingest.readers.values.labels import Integers, text_columns
from oocsimrank.ingest.source import Column, Edges, Vertices
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.text_column import TextColumn

_INVISIBLE = "\u00a0\u00ad\u2007\u2009\u200b\u202f\u2060\ufeff"
_find_invisible = re.compile(b"|".join(letter.encode() for letter in _INVISIBLE)).search
_ACCENT_LEAD = b"\xcc"
"""The first byte of the common combining accents in UTF-8."""
_AHEAD = 16
"""Rows whose slots are fetched in advance, which hides the memory's latency."""


class Lookalikes:
    """Warns of labels that differ from others only in ways that do not show."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self._accents_seen = origin, False

    def check(self, batch: Edges | Vertices) -> None:
        columns = text_columns(batch)
        for column in columns:
            if "lookalike" in self._origin.warnings or column.text.max(initial=0) < 128:
                continue
            text, label = column.text.tobytes(), ""
            if any(lead in text for lead in b"\xc2\xe2\xef") and (found := _find_invisible(text)):
                label = _label_at(column, int(np.searchsorted(column.offsets, found.start(), "right")) - 1)
            elif not self._accents_seen and _ACCENT_LEAD in text:
                self._accents_seen = True
                labels = {label.decode() for each in columns for label in each}
                composed = {unicodedata.normalize("NFC", label): label for label in sorted(labels)[::-1]}
                label = min((each for whole, each in composed.items() if each != whole in labels), default="")
            if label:
                self._origin.warn(
                    "lookalike",
                    f"has the label {label!a:.80}, with a no-break space, an invisible character or a loose "
                    "accent in it: a label that looks the same without it is another vertex, so replace it",
                )


class SharedLabels:
    """Refuses a label that stands in both columns. It keeps a 62-bit hash of each, with its column."""

    _SLOTS = 1 << 21
    BYTES = 8 * _SLOTS

    def __init__(self) -> None:
        self._slots, self._filled = allocate(self._SLOTS, np.int64), 0

    def check(self, edges: Edges, origin: Origin) -> None:
        for side, column in enumerate((edges.sources, edges.targets)):
            problem = "too many labels to check that none stands"
            if 4 * (self._filled + len(column)) <= 3 * self._SLOTS:
                added, row = _insert(self._slots, _keys(column), side)
                self._filled += added
                problem = f"the label {_label_at(column, row)!r:.60}" if row >= 0 else ""
            if problem:
                left, right = origin.sides or ("", "")
                raise InputError(
                    f"{origin.name} has {problem} under both {left!r} and {right!r}: pass --bipartite if "
                    "they are two kinds of thing, or --no-bipartite if a label is one vertex in either"
                )


def _label_at(column: Column, row: int) -> str:
    return (
        column[row : row + 1].text.tobytes().decode() if isinstance(column, TextColumn) else str(column[row])
    )


def _keys(column: Column) -> Integers:
    if not isinstance(column, TextColumn):
        return np.array(column)
    keys = np.empty(len(column), np.int64)
    _fill_keys(padded(column.text.data), column.offsets, keys)
    return keys


@kernel
def _fill_keys(text: Bytes, offsets: Integers, keys: Integers) -> None:
    """A plain number is its own key, since another batch may have it as an integer."""
    for row in range(len(keys)):
        start, size = offsets[row], offsets[row + 1] - offsets[row]
        number, digits = read_digits(text, start, size)
        key = size
        for done in range(0, size, 8):
            key = mix(key, word_at(text, start + done) << np.uint64(8 * max(0, done + 8 - size)))
        keys[row] = np.int64(number) if digits == size else key


@kernel
def _insert(slots: Integers, keys: Integers, side: int) -> tuple[int, int]:
    """The number of new keys, and the first row whose key the other side has, or -1."""
    mask, added = len(slots) - 1, 0
    for row in range(len(keys)):
        prefetch(
            np.int64(slots.ctypes.data) + 8 * (mix(keys[min(row + _AHEAD, len(keys) - 1)], 0) >> 2 & mask)
        )
        entry = mix(keys[row], 0) & ~1 | 2 | side
        slot = entry >> 2 & mask
        while slots[slot] and slots[slot] | 1 != entry | 1:
            slot = slot + 1 & mask
        if slots[slot] == entry ^ 1:
            return added, row
        if not slots[slot]:
            slots[slot], added = entry, added + 1
    return added, -1
