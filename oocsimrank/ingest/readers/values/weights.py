"""Edge weights. Readers give an input's values as they stand, and one rule says what becomes of them.

Among such values, NaN is an empty cell, and infinity stands for anything that is no finite number.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError

Weights = npt.NDArray[np.float64]
is_missing = re.compile(r"(?i)|nan|n/?a|null|none|<na>|\\N|-|#n/a").fullmatch
_ATTRIBUTE = re.compile(r"""['"]weight['"]\s*:\s*(?:np\.\w+\()?([^,})]*)""")
_is_grouped = re.compile(r"[-+]?\d{1,3}([.,' \u00a0\u202f\u2019]\d{2,3})+([.,]\d+)?").fullmatch


@dataclass(frozen=True)
class WeightRule:
    used: bool = False
    """The values become the weights."""
    least: float | None = None
    skips_zeros: bool = False
    """The values are counts or a matrix's entries, so 0 is no edge even where they are not used."""
    skips_missing: bool = False
    refuses_zeros: bool = False
    """The values are ratings, of which 0 is one like any other."""

    @property
    def needs_values(self) -> bool:
        return self.used or self.least is not None or self.skips_zeros

    def kept(self, values: Weights) -> npt.NDArray[np.bool_]:
        """The rows that stay. A used weight of 0 does, since it still names two vertices."""
        kept = np.ones(len(values), bool) if self.least is None else values >= self.least
        if self.skips_zeros and not self.used:
            kept &= values != 0
        return kept & ~np.isnan(values) if self.skips_missing else kept

    def first_fault(self, values: Weights) -> int | None:
        if not self.used and self.least is None:
            return None
        fine = values < math.inf
        if self.used:
            fine &= values > 0 if self.refuses_zeros else values >= 0
        fine |= fine.all() or ~self.kept(values)
        return None if fine.all() else int(fine.argmin())

    def problem(self, written: object, value: float) -> str:
        """What is wrong with a value that `first_fault` found."""
        without = "--no-weighted to read every row as an edge"
        if value == 0:
            return f"has the rating 0, but a weight of 0 is no edge: pass {without}"
        if value < math.inf or math.isnan(value):
            remedy = f"pass --min-weight 0 to leave out such rows, or {without}"
            return (
                f"has the weight {written!r:.40}, which is {'negative' if value < 0 else 'empty'}: {remedy}"
            )
        cause = "has a thousands separator or an unclear decimal mark" if _is_grouped(str(written)) else ""
        return (
            f"has the weight {written!r:.40}, which {cause or 'is no finite number'}: write it as a plain "
            f"number, or pass {without}, or --columns SRC,DST,WEIGHT for another column"
        )

    def checked(self, values: Any, place: Callable[[int], str]) -> Weights:
        """An array or a list as values. `place` says in a refusal where the one with an index stands."""
        array = values if isinstance(values, np.ndarray) else np.fromiter(values, object, len(values))
        if array.dtype.kind in "biuf":
            numbers = array.astype(np.float64)
        else:
            numbers = np.fromiter(map(as_value, array.tolist()), np.float64, len(array))
        if (index := self.first_fault(numbers)) is not None:
            raise InputError(f"{place(index)} {self.problem(array.item(index), numbers[index])}")
        return numbers


def as_value(value: Any) -> float:
    try:
        return math.inf if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan if is_missing(str(value)) else math.inf


def attribute_weight(attributes: str) -> str:
    """The weight in a dictionary that NetworkX wrote, such as `{'weight': 2}`."""
    found = _ATTRIBUTE.search(attributes)
    return found[1] if found else "1"


def row_places(name: str, rows_before: int) -> Callable[[int], str]:
    return lambda index: f"row {rows_before + index + 1:,} of {name}"


def entry_places(rows: npt.NDArray[Any], columns: npt.NDArray[Any], name: str) -> Callable[[int], str]:
    return lambda index: f"entry ({rows[index]}, {columns[index]}) of {name}"
