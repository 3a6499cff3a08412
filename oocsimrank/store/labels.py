"""The user's labels to vertex ids and back. A vertex's id is its label's rank, so a lookup is a bisection."""

import itertools
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import UnknownVertexError, UsageError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.pages import ReaderRecord

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


class Labels:
    """Safe for many threads. `size` is the memory it may take."""

    def __init__(self, store: layout.Store, budget: Budget) -> None:
        self.are_text, self.count = store.has_text_labels, store.vertices
        files = open_arrays(store, *layout.LABEL_ARRAYS)
        self.size = min(resident_size(files, 1), budget.working // 16)
        self._cache = BlockCache(files, self.size, 1)

    def find(self, labels: Iterable[object]) -> npt.NDArray[np.int64]:
        """The ids of labels. `7` and `"7"` name the same vertex."""
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise UsageError(f"expected several labels, not the single {labels!r}: put it in a list")
        if getattr(labels, "ndim", 1) != 1:
            raise UsageError("expected one column of labels, not an array or table of another shape")
        if isinstance(labels, np.ndarray) and labels.dtype.kind == "i" and not self.are_text:
            given: Any = labels
        else:
            given = list(labels)
        ids = np.empty(len(given), np.int64)
        with self._cache.borrow() as reader:
            if self.are_text:
                encoded = [_as_text(label).encode(errors="surrogatepass") for label in given]
                offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
                _find_texts(
                    reader.record,
                    self.count,
                    np.frombuffer(bytearray().join(encoded), np.uint8),
                    offsets,
                    ids,
                )
            else:
                values = [_as_integer(label) for label in given] if isinstance(given, list) else given
                _find_integers(reader.record, self.count, np.array(values, np.int64), ids)
        if len(ids) and ids.min() < 0:
            raise _unknown(given[int(ids.argmin())])
        return ids

    def of(self, ids: npt.ArrayLike) -> npt.NDArray[Any]:
        """Labels as int64, or as an object array of str."""
        if not self.are_text:
            with self._cache.borrow() as reader:
                return reader.take(layout.LABEL_VALUES, ids)
        text, offsets = self.text_of(ids)
        data = text.tobytes()
        return np.array(
            [data[start:stop].decode() for start, stop in itertools.pairwise(offsets.tolist())], object
        )

    def text_of(self, ids: npt.ArrayLike) -> tuple[npt.NDArray[np.uint8], npt.NDArray[np.int64]]:
        """Text labels laid end to end, and the offsets that part them."""
        with self._cache.borrow() as reader:
            starts, lengths = reader.spans(layout.LABEL_OFFSETS, ids)
            return reader.stretches(layout.LABEL_TEXT, starts, lengths), np.concatenate(
                [[0], np.cumsum(lengths)]
            )

    def text_size(self, ids: npt.ArrayLike) -> int:
        """The bytes that `text_of` would give; 0 for integer labels."""
        if not self.are_text:
            return 0
        with self._cache.borrow() as reader:
            return int(reader.spans(layout.LABEL_OFFSETS, ids)[1].sum())

    def typical_length(self) -> float:
        """Characters in a label, from a sample."""
        return float(
            np.mean([len(str(label)) for label in self.of(np.linspace(0, self.count - 1, 64).astype(int))])
        )


def _as_text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    whole = isinstance(label, Real) and not isinstance(label, bool) and _is_whole(label)
    return str(int(label)) if whole else str(label)  # type: ignore[call-overload]


def _is_whole(number: Real) -> bool:
    return isinstance(number, Integral) or float(number).is_integer()


def _as_integer(label: object) -> int:
    text = _as_text(label)
    if not _PLAIN_INTEGER.fullmatch(text) or not -(2**63) <= int(text) < 2**63:
        raise _unknown(label, "; this graph's labels are plain integers")
    return int(text)


def _unknown(label: object, hint: str = "") -> UnknownVertexError:
    shown = int(label) if isinstance(label, Integral) else repr(_as_text(label))
    return UnknownVertexError(f"vertex {shown} is not in the graph: use a label as the input wrote it{hint}")


@kernel
def _find_integers(reader: ReaderRecord, vertices: int, values: Any, ids: Any) -> None:
    for i in range(len(values)):
        low, high = 0, vertices - 1
        while low < high:
            middle = (low + high) >> 1
            if pages.read_word(reader.labels_values, middle) < values[i]:
                low = middle + 1
            else:
                high = middle
        ids[i] = low if pages.read_word(reader.labels_values, low) == values[i] else -1


@kernel
def _find_texts(reader: ReaderRecord, vertices: int, text: Any, offsets: Any, ids: Any) -> None:
    for i in range(len(ids)):
        ids[i] = -1
        low, high = 0, vertices
        while low < high:
            middle = (low + high) >> 1
            order = _compare(reader, middle, text[offsets[i] : offsets[i + 1]])
            if order == 0:
                ids[i] = middle
                break
            if order < 0:
                low = middle + 1
            else:
                high = middle


@helper
def _compare(reader: ReaderRecord, vertex: int, label: Any) -> int:
    start, stop = pages.list_span(reader.labels_offsets, vertex)
    for i in range(min(stop - start, len(label))):
        difference: Any = pages.read_byte(reader.labels_text, start + i) - np.int64(label[i])
        if difference:
            return difference
    return stop - start - len(label)
