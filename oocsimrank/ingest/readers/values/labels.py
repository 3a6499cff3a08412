"""Labels from byte spans, Python values and arrays, as the integer or text columns of a batch."""

from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.values.digits import (
    LARGEST,
    MINUS,
    PADDING,
    PLUS,
    POINT,
    Bytes,
    padded,
    read_decimal,
    read_digits,
)
from oocsimrank.ingest.readers.values.weights import Weights
from oocsimrank.ingest.source import Column, Edges, ReadOptions, Vertices
from oocsimrank.runtime.compiled.intrinsics import copy_bytes
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.text_column import TextColumn

Integers = npt.NDArray[np.int64]
Positions = npt.NDArray[np.int32]
Rows = slice | npt.NDArray[Any]
"""A slice, a mask or row numbers."""
LONGEST_LABEL = MIB
BATCH_OBJECTS = 1 << 14
"""Labels that are Python objects take about 100 bytes each, so they come in smaller batches."""
_BATCH_TEXT_BYTES = 2 * MIB
"""A list's first label is repeated for each of its edges, so text can be much longer than its input."""
_MAX_WORDS = 1000
"""A batch with more has text labels throughout, and looking at each in Python would be slow."""
_MAX_WHOLE_FLOAT = 2.0**49
"""Below this, the parser's two units of error cannot reach the next integer."""


class Spans(NamedTuple):
    """Label i is `data[starts[i]:ends[i]]`; `data` is padded."""

    data: Bytes
    starts: Positions
    ends: Positions

    def select(self, rows: Rows) -> "Spans":
        return Spans(self.data, self.starts[rows], self.ends[rows])


Labels = Integers | Spans


@kernel
def _parse_integers(data: Bytes, starts: Positions, ends: Positions, values: Integers) -> bool:
    for row in range(len(starts)):
        negative = 1 if data[starts[row]] == MINUS else 0
        size = ends[row] - starts[row] - negative
        if size < 1:
            return False
        value, length = read_digits(data, starts[row] + negative, size)
        if length != size or value > LARGEST + np.uint64(negative) or (negative and value == 0):
            return False
        values[row] = np.uint64(0) - value if negative else value
    return True


@kernel
def _parse_whole_floats(data: Bytes, starts: Positions, ends: Positions, values: Integers) -> bool:
    for row in range(len(starts)):
        start = starts[row] + (1 if data[starts[row]] == MINUS else 0)
        _, digits = read_digits(data, start, ends[row] - start)
        value, after = read_decimal(data, starts[row] + 0, POINT)
        whole = np.rint(value)
        is_float = start + digits == after or data[start + digits] == POINT or data[after - 3] == PLUS
        # Only NumPy's 19 digits can be a rounding error off. A shorter number is exact.
        is_whole = abs(value - whole) <= (1e-15 * abs(whole) if after - start > 19 else 0)
        if not (digits and after == ends[row] and is_float and is_whole and abs(whole) < _MAX_WHOLE_FLOAT):
            return False
        values[row] = np.int64(whole)
    return True


@kernel
def _gather(data: Bytes, starts: Positions, offsets: Integers, text: Bytes) -> None:
    source, target = np.int64(data.ctypes.data), np.int64(text.ctypes.data)
    for row in range(len(starts)):
        copy_bytes(target + offsets[row], source + starts[row], offsets[row + 1] - offsets[row])


def as_integers(labels: Labels) -> Integers | None:
    if not isinstance(labels, Spans):
        return labels
    values = np.empty(len(labels.starts), np.int64)
    return values if _parse_integers(*labels, values) else None


def as_whole_numbers(labels: Labels) -> Integers | None:
    """Also `2.0` and `1e+05`, as pandas, NumPy and R write ids that have passed through floats."""
    if (integers := as_integers(labels)) is not None or not isinstance(labels, Spans):
        return integers
    values = np.empty(len(labels.starts), np.int64)
    return values if _parse_whole_floats(*labels, values) else None


def as_text(spans: Spans) -> TextColumn:
    """Raises `UnicodeDecodeError` unless the labels are UTF-8."""
    offsets = np.zeros(len(spans.starts) + 1, np.int64)
    np.cumsum(spans.ends - spans.starts, out=offsets[1:])
    text = np.empty(offsets[-1], np.uint8)
    _gather(spans.data, spans.starts, offsets, text)
    if text.max(initial=0) > 127:
        str(text.data, "utf-8")
        if (text[offsets[:-1]] & 0xC0 == 0x80).any():
            raise UnicodeDecodeError("utf-8", b"", 0, 1, "a label starts inside a character")
    return TextColumn(text, offsets)


def as_column(labels: Labels) -> Column:
    integers = as_integers(labels)
    return as_text(_as_spans(labels)) if integers is None else integers


def select(labels: Labels, rows: Rows) -> Labels:
    return labels.select(rows) if isinstance(labels, Spans) else labels[rows]


def edge_batches(
    options: ReadOptions,
    sources: Labels,
    targets: Labels,
    weights: Weights | None = None,
    both_ways: bool = False,
) -> Iterator[Edges]:
    """One batch of integers if both ends allow it, else batches with a bounded amount of text."""
    ends = [labels if (found := as_integers(labels)) is None else found for labels in (sources, targets)]
    text = [labels for labels in ends if isinstance(labels, Spans)]
    if text and not options.bipartite:
        ends[:] = text = [_as_spans(sources), _as_spans(targets)]
    sizes = np.cumsum(sum(spans.ends - spans.starts for spans in text), dtype=np.int64)
    start, count = 0, len(sizes) if text else len(ends[0])
    while start < count:
        stop = int(np.searchsorted(sizes, sizes[start] + _BATCH_TEXT_BYTES)) if text else count
        rows = slice(start, stop)
        tails, heads = (as_text(end.select(rows)) if isinstance(end, Spans) else end[rows] for end in ends)
        yield Edges(tails, heads, both_ways, None if weights is None else weights[rows])
        start = stop


def labels_of_cells(cells: Sequence[str]) -> Labels:
    """Raises `UnicodeError` for a cell that had bytes which are not UTF-8."""
    return spans_of([cell.encode() for cell in cells])


def text_columns(batch: Edges | Vertices) -> list[TextColumn]:
    columns = (batch.sources, batch.targets) if isinstance(batch, Edges) else (batch.labels,)
    return [column for column in columns if isinstance(column, TextColumn)]


def words_among(batch: Edges | Vertices) -> Iterator[str]:
    """The first labels of each column that are not made of digits."""
    for column in text_columns(batch):
        text, offsets = column.text.tobytes(), column.offsets
        wordy = (column.text < ord("0")) | (column.text > ord("9"))
        rows = np.flatnonzero(np.logical_or.reduceat(wordy, offsets[:-1]))[:_MAX_WORDS].tolist()
        labels = (text[offsets[row] : offsets[row + 1]] for row in rows)
        yield from (label.decode() for label in labels if not label.removeprefix(b"-").isdigit())


def spans_of(labels: Sequence[bytes]) -> Spans:
    """A line feed follows each, at which a number ends."""
    sizes = np.fromiter(map(len, labels), np.int32, len(labels))
    ends = np.cumsum(sizes + 1, dtype=np.int32) - np.int32(1)
    return Spans(padded(b"\n".join(labels)), ends - sizes, ends)


def _as_spans(labels: Labels) -> Spans:
    if isinstance(labels, Spans):
        return labels
    digits = labels.astype("S20")
    starts = np.arange(len(labels), dtype=np.int32) * np.int32(20)
    return Spans(padded(digits.tobytes()), starts, starts + np.strings.str_len(digits).astype(np.int32))


def labels_of_array(values: npt.NDArray[Any], origin: str) -> Labels:
    """Integers, whole floats, strings or objects. `origin` names the input in a refusal."""
    kind = values.dtype.kind
    if kind == "f":
        whole = (values == np.floor(values)) & (np.abs(values) <= 2 ** (np.finfo(values.dtype).nmant + 1))
        if not whole.all():
            raise _not_a_label(values[~whole][0].item(), origin)
    if kind in "if" or (kind == "u" and int(values.max(initial=0)) < 2**63):
        return values.astype(np.int64)
    if kind in "uUSOT":
        return labels_of_values(values.tolist(), origin)
    raise InputError(f"{origin} holds values of type {values.dtype}: labels must be integers or strings")


def labels_of_values(values: Sequence[Any], origin: str) -> Labels:
    if all(type(value) is int and -(2**63) <= value < 2**63 for value in values):
        return np.array(values, np.int64)
    return checked(spans_of([label_bytes(value, origin) for value in values]), origin)


def label_bytes(value: Any, origin: str) -> bytes:
    try:
        if isinstance(value, str):
            return value.encode()
        if isinstance(value, bytes):
            return value.decode().encode()
    except UnicodeError:
        raise InputError(f"{origin} has the label {value!r:.80}, which is not UTF-8: re-encode it") from None
    whole = isinstance(value, Real) and abs(value) <= 2**53 and value % 1 == 0  # type: ignore[operator]
    if (whole or isinstance(value, Integral)) and not isinstance(value, bool):
        return b"%d" % value
    raise _not_a_label(value, origin)


def checked(spans: Spans, origin: str) -> Spans:
    sizes = spans.ends - spans.starts
    if sizes.min(initial=1) == 0:
        raise InputError(f"{origin} has an empty label: drop the rows that lack an end")
    if sizes.max(initial=0) > LONGEST_LABEL:
        raise InputError(f"{origin} has a label of over 1 MiB: check that the right columns are read")
    if not spans.data[:-PADDING].all():
        raise InputError(f"{origin} has a label with a NUL byte: convert binary ids to integers or text")
    return spans


def _not_a_label(value: Any, origin: str) -> InputError:
    if str(value) in ("None", "nan", "<NA>", "NaT"):
        return InputError(f"{origin} has a missing value ({value}): drop the rows that lack an end")
    return InputError(
        f"{origin} has {value!r:.80} as a label: labels must be strings, integers, "
        "or floats that are whole and small enough to be exact"
    )
