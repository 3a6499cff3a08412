"""The first rows of a table of any origin, as text, and what their cells look like."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.values.weights import is_missing

SAMPLE_ROWS = 200
"""Enough rows for a pattern not to be chance, and few enough to be tried in many ways at once."""
MAX_RATING = 10
"""A column of numbers up to this is as likely to hold ratings or counts as vertices."""
_MAX_CELL = 200
_UNIX_TIMES = (6e8, 2.2e9)
"""The years 1989 to 2039, in seconds."""

is_integer = re.compile(r"[-+]?[0-9]{1,40}").fullmatch
is_number = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?").fullmatch
is_fraction = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.?\d*[eE][-+]?\d+)").fullmatch
is_measure = re.compile(
    r"[-+$€£(]?\.?\d[\d.,:/TZeE +'-]*[%)]?|(?i:nan|-?inf|true|false|null|none|n/?a)|-|\{.*|"
).fullmatch
"""What a weight, a date or NetworkX's attributes look like."""
is_date = re.compile(
    r"""(?x)
    ( \d{4}([-/.])\d\d?\2\d\d? | \d\d?([-/])\d\d?\3\d\d(\d\d)? | \d\d?\.\d\d?\.\d{4} | (19|20)\d\d-[01]\d
    | \d\d?[-/\ ][A-Za-z]{3,9}[-/\ ]\d{2,4} | [A-Z][a-z]{2,8}\.?\ \d\d?,?\ \d{4} ) ([T\ :]\d.*)?
    | ([A-Z][a-z]{2},?\ ){1,2}\d.*\d\d:\d\d.* | \d\d?:\d\d(:\d\d(\.\d+)?)?(\ ?[AP]M)?"""
).fullmatch
_is_compact_date = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?").fullmatch
_is_whole_float = re.compile(r"-?(0|[1-9]\d{0,13})\.0+|-?\d(\.\d+)?e\+(0\d|1[0-3])").fullmatch


def is_time(cell: str) -> bool:
    """A date, or Unix time in seconds down to nanoseconds. Tweets' ids are as long, but not round."""
    if not is_number(cell) or _is_compact_date(cell):
        return bool(is_date(cell) or _is_compact_date(cell))
    least, most = _UNIX_TIMES
    return any(least <= float(cell) / 1000**power <= most for power in range(3 + cell.endswith("000")))


def plain(cell: str) -> str:
    """`2` for `2.0`, and any other cell as it is."""
    return str(int(float(cell))) if _is_whole_float(cell) and float(cell).is_integer() else cell


def as_cells(values: Iterable[object]) -> list[str]:
    """Values as a text file would have them. A float that is whole stands for an integer."""
    return [
        str(int(v) if isinstance(v, float | np.floating) and v.is_integer() else v)[:_MAX_CELL]
        for v in values
    ]


def listed(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(repr(name[:60]) for name in names[:most]) + ", ..." * (len(names) > most)


@dataclass(frozen=True)
class Sample:
    names: Sequence[str]
    """Empty without a header."""
    rows: Sequence[Sequence[str]]
    width: int
    """The usual number of columns."""
    height: int | None = None
    """The number of rows in the whole table, if it is known."""
    measures: Collection[int] = ()
    """Columns of a type that labels seldom have, such as floats and dates."""
    outer: int = 0
    """How many of the last columns come from a frame's index or from `key=value` folders."""
    from_text: bool = False
    is_full_product: bool = False
    """It has a row for every pair of categories, also for those that never occurred."""

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row)]

    def filled(self, index: int) -> list[str]:
        return [cell for cell in self.column(index) if not is_missing(cell)]

    def has_times(self, index: int) -> bool:
        return bool(cells := self.filled(index)) and all(map(is_time, cells))

    def has_dates(self, index: int) -> bool:
        return bool(cells := self.filled(index)) and all(map(is_date, cells))

    def has_fractions(self, index: int) -> bool:
        cells = self.filled(index)
        return any(map(is_fraction, cells)) and all(is_fraction(cell) or is_integer(cell) for cell in cells)

    def has_ratings(self, index: int) -> bool:
        cells = self.filled(index)
        return bool(cells) and all(is_number(cell) and abs(float(cell)) <= MAX_RATING for cell in cells)

    def is_numbered(self, index: int) -> bool:
        """A few odd labels are allowed for, such as the ISBNs that end in X."""
        return 5 * sum(map(bool, map(is_integer, self.column(index)))) >= 4 * len(self.column(index)) > 0

    def refusal(self, name: str, problem: str, remedy: str) -> InputError:
        """A question to the user, with what the answer depends on."""
        columns = f"its columns are {listed(self.names)}" if self.names else "it has no header"
        rows = ", ".join(f"[{listed(row, 8)}]" for row in self.rows[:3])
        return InputError(f"{name} {problem}; {columns}{f', and it starts {rows}' if rows else ''}: {remedy}")
