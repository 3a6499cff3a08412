"""Results as TSV, CSV and JSON Lines. A kernel lays out the lines; Python escapes labels that need it."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from oocsimrank.output.table import WEIGHT, Columns, Table
from oocsimrank.runtime.compiled.intrinsics import copy_bytes
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt8s
from oocsimrank.runtime.compiled.spelling import put_integer
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.simrank.scores import decimal_scale

CONTROLS = bytes(range(32))
_MAX_NUMBER_BYTES = 56
"""The smallest score that is printed has 50 decimal places."""
_SCORE_BYTES = 8
_TEXT, _INTEGER, _SCORE = range(3)
_POINT = ord(".")
"""`ord` in a kernel would make every run import numba's strings."""


@dataclass(frozen=True)
class TextFormat:
    separator: str
    escape: Callable[[str], str]
    special: bytes
    """The bytes without which a label needs no escape."""
    special_first: bytes = b""
    is_json: bool = False

    def header(self, names: Iterable[str]) -> bytes:
        return b"" if self.is_json else f"{self.separator.join(names)}\n".encode()

    def row_bytes(self, table: Table) -> float:
        """About what a line of two labels and a score takes."""
        punctuation = sum(map(len, self._punctuation(table.empty_columns())))
        return punctuation + 2 * table.labels.typical_length() + _SCORE_BYTES

    def lines(self, columns: Columns) -> memoryview:
        rows = max(len(values) for values in columns.values() if values is not None)
        punctuation = TextColumn.of(self._punctuation(columns))
        given = [_in_full(v) if name == WEIGHT else v for name, v in columns.items() if v is not None]
        kinds, cells = np.empty(len(given), np.uint8), np.empty((len(given), rows + 1), np.int64)
        texts = [punctuation.text]
        for column, values in enumerate(given):
            if isinstance(values, TextColumn):
                values = self._escaped(values)
                kinds[column], cells[column] = _TEXT, values.offsets + sum(map(len, texts))
                texts.append(values.text)
            elif values.dtype.kind == "f":
                kinds[column], cells[column, :rows] = _SCORE, values.view(np.int64)
            else:
                kinds[column], cells[column, :rows] = _INTEGER, values
        text = np.concatenate(texts)
        numbers = np.count_nonzero(kinds != _TEXT)
        lines = np.empty(len(text) + rows * (len(punctuation.text) + numbers * _MAX_NUMBER_BYTES), np.uint8)
        return lines[: _lay_out(text, punctuation.offsets, kinds, cells, lines)].data

    def _punctuation(self, columns: Columns) -> list[str]:
        """What stands before, between and after the values of a line."""
        cells = []
        for name, values in columns.items():
            if not self.is_json:
                cells.append("*" if values is None else "@")
            else:
                cell = "null" if values is None else '"@"' if isinstance(values, TextColumn) else "@"
                cells.append(f'"{name}":{cell}')
        line = self.separator.join(cells)
        return (f"{{{line}}}\n" if self.is_json else f"{line}\n").split("@")

    def _escaped(self, labels: TextColumn) -> TextColumn:
        starts = labels.offsets[:-1]
        firsts = labels.text[starts[starts < len(labels.text)]]
        if _has_any(labels.text, self.special) or _has_any(firsts, self.special_first):
            return TextColumn.of(self.escape(label.decode()) for label in labels)
        return labels


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"'


def _for_tsv(label: str) -> str:
    """A bare quote opens a quoted field at a label's start, and confuses Polars anywhere."""
    return _quoted(label) if re.search(r'["\t\r\n]', label) else label


def _for_csv(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe makes it text."""
    if re.match(r"[=+\-@\t\r]", label) and not re.fullmatch(r"-[0-9]+", label):
        label = "'" + label
    return _quoted(label) if re.search(r'[",\r\n]', label) else label


def _for_json(label: str) -> str:
    return json.dumps(label, ensure_ascii=False)[1:-1]


BY_SUFFIX = {
    ".tsv": TextFormat("\t", _for_tsv, b'"\t\r\n'),
    ".csv": TextFormat(",", _for_csv, b'",\r\n', b"=+-@\t"),
    ".jsonl": TextFormat(",", _for_json, CONTROLS + b'"\\', is_json=True),
}


def write_text(file: BinaryIO, form: TextFormat, table: Table, batches: Iterable[Columns]) -> None:
    file.write(form.header(table.empty_columns()))
    for columns in batches:
        file.write(form.lines(columns))


def _in_full(weights: Any) -> Any:
    """Whole weights as integers, and others with the digits that give them back."""
    if (weights < 2.0**53).all() and (weights == np.floor(weights)).all():
        return weights.astype(np.int64)
    return TextColumn.of(map(repr, weights.tolist()))


def _has_any(text: UInt8s, wanted: bytes) -> bool:
    return len(text.tobytes().translate(None, wanted)) < len(text)


@kernel
def _lay_out(text: UInt8s, punctuation: Int64s, kinds: UInt8s, cells: Int64s, lines: UInt8s) -> int:
    """Fill `lines`, and return their length.

    `cells` has a row for each column. By its kind, that holds offsets into `text`, integers, or the bits
    of scores. `punctuation` holds offsets into `text` too.
    """
    end = 0
    for row in range(cells.shape[1] - 1):
        for column in range(len(kinds)):
            end = _put_text(lines, end, text, punctuation[column], punctuation[column + 1])
            if kinds[column] == _TEXT:
                end = _put_text(lines, end, text, cells[column, row], cells[column, row + 1])
            elif kinds[column] == _INTEGER:
                end = put_integer(lines, end, cells[column, row], 1)
            else:
                end = _put_score(lines, end, np.int64(cells[column, row]).view(np.float64))
        end = _put_text(lines, end, text, punctuation[-2], punctuation[-1])
    return end


@helper
def _put_text(lines: UInt8s, end: int, text: UInt8s, start: int, stop: int) -> int:
    """A loop would be vectorized at each of its three uses, which takes LLVM as long as all the rest."""
    if stop - start == 1:  # a separator, which is not worth a call
        lines[end] = text[start]
    elif stop > start:
        copy_bytes(np.int64(lines.ctypes.data) + end, np.int64(text.ctypes.data) + start, stop - start)
    return end + stop - start


@helper
def _put_score(lines: UInt8s, end: int, score: float) -> int:
    """Six significant digits, without an exponent."""
    scale = decimal_scale(score) if score > 0 else 1e6
    places = int(np.log10(scale) + 0.5)
    stop = put_integer(lines, end + 1, int(score * scale + 0.5), places + 1)
    lines[end], lines[end + 1] = lines[end + 1], _POINT
    return stop
