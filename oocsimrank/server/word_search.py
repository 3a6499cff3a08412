"""Finds vertices by any word of their labels and names, whatever the case and the accents.

The store can only bisect labels by their start. So the first search of a side writes each vertex's words to
an unnamed temporary file, and every search scans that. Memory holds one block of it.
"""

import heapq
import os
import re
import tempfile
import threading
import unicodedata
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.files import explained_disk_errors
from oocsimrank.runtime.interruption import check_stopping
from oocsimrank.runtime.sizes import KIB
from oocsimrank.server import limits
from oocsimrank.store.labels import Labels

_BLOCK_LABELS, _BLOCK_BYTES = 1024, 256 * KIB
"""Most blocks this small lack a typed word, which one call of `in` shows."""
_ACCENT = re.compile("[\u0300-\u036f]")
_WITHOUT_STROKES = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe", "þ": "th"}
)
"""Letters that Unicode does not take apart."""
_WORD = re.compile(r"[\u3040-\u9fff]|[^\W_\u3040-\u9fff]+")
"""Chinese and Japanese have no spaces, so each of their characters counts as a word."""


class _Words:
    """A line for each vertex, with a space before and after each of its words."""

    def __init__(self, labels: Labels) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._blocks: list[tuple[range, int, int]] = []
        for ids in _small_ranges(labels, labels.ids):
            lines = b"\n".join(map(_line, _texts(labels, np.arange(ids.start, ids.stop))))
            self._blocks.append((ids, self._file.tell(), self._file.write(lines)))
        self._file.flush()

    def ranked(self, typed: bytes) -> Iterator[tuple[int, int, int]]:
        """For each match: how many typed words only start one of its words, its length, and its id."""
        starts = [b" " + word for word in set(typed.split())]
        wholes, longest = [start + b" " for start in starts], max(starts, key=len)
        for ids, offset, size in self._blocks:
            check_stopping()
            block = os.pread(self._file.fileno(), size, offset)
            if not all(start in block for start in starts):
                continue
            for vertex, line in enumerate(block.split(b"\n"), ids.start):
                if longest in line and all(map(line.__contains__, starts)):
                    yield len(wholes) - sum(map(line.__contains__, wholes)), len(line), vertex


_known: weakref.WeakKeyDictionary[Labels, _Words | None] = weakref.WeakKeyDictionary()
"""An entry goes when a newer state of the store takes the place of its labels."""
_writing = threading.Lock()


def with_words(labels: Labels, text: str, limit: int) -> list[int] | None:
    """The ids of the best vertices in which each word of `text` starts a word. None if there are too many."""
    if not (labels.are_text or labels.names) or not (typed := _line(text)).strip():
        return []
    with _writing, explained_disk_errors(Path(tempfile.gettempdir())):
        if labels not in _known:
            _known[labels] = _Words(labels) if _is_within_limits(labels) else None
        words = _known[labels]
    return None if words is None else [vertex for *_, vertex in heapq.nsmallest(limit, words.ranked(typed))]


def _is_within_limits(labels: Labels) -> bool:
    return labels.count <= limits.MAX_SEARCHED_LABELS and (
        sum(_text_size(labels, ids) for ids in _small_ranges(labels, labels.ids)) <= limits.MAX_SEARCHED_BYTES
    )


def _small_ranges(labels: Labels, ids: range) -> Iterator[range]:
    if len(ids) > _BLOCK_LABELS or (len(ids) > 1 and _text_size(labels, ids) > _BLOCK_BYTES):
        yield from _small_ranges(labels, ids[: len(ids) // 2])
        yield from _small_ranges(labels, ids[len(ids) // 2 :])
    else:
        yield ids


def _text_size(labels: Labels, ids: range) -> int:
    block = np.arange(ids.start, ids.stop)
    return labels.text_size(block) + labels.name_size(block)


def _texts(labels: Labels, ids: npt.NDArray[np.int64]) -> Iterable[str]:
    """A numbered vertex is found by the start of its label anyway, and its digits would pass for a year."""
    names = labels.names_of(ids)
    if names is None:
        return labels.of(ids)
    return labels.of(ids) + " " + names if labels.are_text else names


def _line(text: str) -> bytes:
    text = unquote(text)
    if not text.isascii():
        text = _ACCENT.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_WITHOUT_STROKES)
    return f" {' '.join(_WORD.findall(text.lower()))} ".encode()
