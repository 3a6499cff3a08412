"""The user's labels to vertex ids and back. A vertex's id is its label's rank, so a lookup is a bisection."""

import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import UnknownVertexError
from oocsimrank.runtime.jit import helper, kernel
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import Reader

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


def find_vertices(store: layout.Store, reader: Reader, labels: Sequence[object]) -> npt.NDArray[np.int64]:
    """The ids of labels. `7` and `"7"` name the same vertex."""
    ids = np.empty(len(labels), np.int64)
    with reader:
        if store.has_text_labels:
            encoded = [_as_text(label).encode(errors="surrogatepass") for label in labels]
            offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
            _find_texts(
                reader.record,
                store.vertices,
                np.frombuffer(bytearray().join(encoded), np.uint8),
                offsets,
                ids,
            )
        else:
            values = np.array([_as_integer(label) for label in labels], np.int64)
            _find_integers(reader.record, store.vertices, values, ids)
    if len(ids) and ids.min() < 0:
        raise _unknown(labels[int(ids.argmin())])
    return ids


def label_text(reader: Reader, ids: npt.ArrayLike) -> tuple[npt.NDArray[np.uint8], npt.NDArray[np.int64]]:
    """Text labels laid end to end, and the offsets that part them."""
    starts, lengths = reader.spans(layout.LABEL_OFFSETS, ids)
    return reader.stretches(layout.LABEL_TEXT, starts, lengths), np.concatenate([[0], np.cumsum(lengths)])


def labels_of(store: layout.Store, reader: Reader, ids: npt.ArrayLike) -> npt.NDArray[Any]:
    """Labels as int64, or as an object array of str."""
    if not store.has_text_labels:
        return reader.take(layout.LABEL_VALUES, ids)
    text, offsets = label_text(reader, ids)
    data, bounds = text.tobytes(), offsets.tolist()
    return np.array(
        [data[start:stop].decode() for start, stop in zip(bounds, bounds[1:], strict=False)], object
    )


def _as_text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    whole = isinstance(label, Real) and not isinstance(label, bool) and float(label).is_integer()
    return str(int(label)) if whole else str(label)  # type: ignore[call-overload]


def _as_integer(label: object) -> int:
    text = _as_text(label)
    if not _PLAIN_INTEGER.fullmatch(text) or not -(2**63) <= int(text) < 2**63:
        raise _unknown(label, "; this graph's labels are plain integers")
    return int(text)


def _unknown(label: object, hint: str = "") -> UnknownVertexError:
    shown = int(label) if isinstance(label, Integral) else repr(str(label))
    return UnknownVertexError(f"vertex {shown} is not in the graph: use a label as the input wrote it{hint}")


@kernel
def _find_integers(reader: Any, vertices: int, values: Any, ids: Any) -> None:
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
def _find_texts(reader: Any, vertices: int, text: Any, offsets: Any, ids: Any) -> None:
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
def _compare(reader: Any, vertex: int, label: Any) -> int:
    start, stop = pages.list_span(reader.labels_offsets, vertex)
    for i in range(min(stop - start, len(label))):
        difference = pages.read_byte(reader.labels_text, start + i) - np.int64(label[i])
        if difference:
            return difference
    return stop - start - len(label)
