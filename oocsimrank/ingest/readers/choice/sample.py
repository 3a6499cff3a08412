"""The first rows of a table of any origin, as text, and what their cells look like."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SAMPLE_ROWS = 200
"""Enough rows for a pattern not to be chance, and few enough to be tried in many ways at once."""
_MAX_CELL = 200

is_integer = re.compile(r"[-+]?[0-9]{1,40}").fullmatch
is_number = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?").fullmatch
is_fraction = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.?\d*[eE][-+]?\d+)").fullmatch
is_measure = re.compile(
    r"[-+$€£(]?\.?\d[\d.,:/TZeE +-]*[%)]?|(?i:nan|-?inf|true|false|null|none|n/?a)|-|\{.*|"
).fullmatch
"""What a weight, a date or NetworkX's attributes look like."""
is_date_or_time = re.compile(
    r"""(?x)
    ( \d{4}([-/.])\d\d?\2\d\d? | \d\d?([-/])\d\d?\3\d\d(\d\d)? | \d\d?\.\d\d?\.\d{4} | (19|20)\d\d-[01]\d
    | \d\d?[-/\ ][A-Za-z]{3,9}[-/\ ]\d{2,4} | [A-Z][a-z]{2,8}\.?\ \d\d?,?\ \d{4} ) ([T\ :]\d.*)?
    | \d\d?:\d\d(:\d\d(\.\d+)?)?(\ ?[AP]M)?"""
).fullmatch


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

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row)]


class Finding(NamedTuple):
    """Why a sample is not the edge list that it was taken for."""

    problem: str
    remedy: str
    certain: bool = True
    guessed: bool = True
    """The remedy rests on a guess, so a refusal also says how to overrule it."""


def as_cells(values: Iterable[object]) -> list[str]:
    """Values as a text file would have them. A float that is whole stands for an integer."""
    return [
        str(int(v) if isinstance(v, float | np.floating) and v.is_integer() else v)[:_MAX_CELL]
        for v in values
    ]
