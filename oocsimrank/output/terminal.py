"""Results as an aligned table, for a person to read."""

import unicodedata
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from oocsimrank.output.table import Columns, Table
from oocsimrank.output.text_formats import CONTROLS, TextFormat
from oocsimrank.runtime.progress import printable

_CELLS = TextFormat("\t", lambda label: printable(label, keep=""), CONTROLS + bytes(range(127, 256)))
"""Tabs and line ends in labels are spelled out, so those that remain part the cells."""
_MAX_WIDTH = 60
"""A longer label pushes its own line out, rather than every line."""


def write_aligned(file: BinaryIO, table: Table, batches: Iterable[Columns]) -> None:
    """The first batch sets the widths. Rows are not held back, so a later batch may widen a column."""
    kinds = table.empty_columns()
    to_right = [isinstance(values, np.ndarray) and values.dtype.kind == "i" for values in kinds.values()]
    widths, rows = [len(name) for name in kinds], [list(kinds)]
    for columns in batches:
        rows += [line.split("\t") for line in str(_CELLS.lines(columns), "utf-8").split("\n")[:-1]]
        for number, cells in enumerate(zip(*rows, strict=True)):
            widths[number] = max(widths[number], min(_MAX_WIDTH, max(map(_width, cells))))
        file.writelines(_line(row, widths, to_right) for row in rows)
        rows = []
    file.writelines(_line(row, widths, to_right) for row in rows)


def _line(cells: list[str], widths: list[int], to_right: list[bool]) -> bytes:
    padded = []
    for cell, width, right in zip(cells, widths, to_right, strict=True):
        padding = " " * (width - _width(cell))
        padded.append(padding + cell if right else cell + padding)
    return ("  ".join(padded).rstrip(" ") + "\n").encode()


def _width(text: str) -> int:
    """In a terminal's cells, where a Chinese character takes two and a combining accent none."""
    if text.isascii():
        return len(text)
    spacing = (character for character in text if unicodedata.category(character) not in ("Mn", "Me"))
    return sum(1 + (unicodedata.east_asian_width(character) in ("W", "F")) for character in spacing)
