"""Edge weights: finite numbers from 0."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError

Weights = npt.NDArray[np.float64]
_ATTRIBUTE = re.compile(rb"""['"]weight['"]\s*:\s*(?:np\.\w+\()?([^,})]*)""")


def weight_problem(value: object) -> str:
    remedy = "mend it, choose another column with --columns SRC,DST,WEIGHT, or leave --weighted out"
    return f"has the weight {value!r:.40}, but weights are finite numbers from 0: {remedy}"


def parse_weight(text: bytes) -> float | None:
    """None unless the text is a weight."""
    try:
        weight = float(text)
    except ValueError:
        return None
    return weight if 0 <= weight < math.inf and b"_" not in text else None


def attribute_weight(attributes: bytes) -> bytes:
    """The weight in a dictionary that NetworkX wrote, such as `{'weight': 2}`."""
    found = _ATTRIBUTE.search(attributes)
    return found[1] if found else b"1"


def checked_weights(values: Any, place: Callable[[int], str]) -> Weights:
    """An array or a list as weights. `place` says in a refusal where the value with an index stands."""
    array = np.asarray(values) if isinstance(values, np.ndarray) else np.fromiter(values, object, len(values))
    if array.dtype.kind in "biuf":
        weights = array.astype(np.float64)
    else:
        weights = np.fromiter(map(_as_float, array.tolist()), np.float64, len(array))
    if len(weights) and not (weights.min() >= 0 and weights.max() < math.inf):
        index = int(np.argmin((weights >= 0) & (weights < math.inf)))
        raise InputError(f"{place(index)} {weight_problem(array[index : index + 1].tolist()[0])}")
    return weights


def row_places(name: str, rows_before: int) -> Callable[[int], str]:
    return lambda index: f"row {rows_before + index + 1:,} of {name}"


def entry_places(rows: npt.NDArray[Any], columns: npt.NDArray[Any], name: str) -> Callable[[int], str]:
    return lambda index: f"entry ({rows[index]}, {columns[index]}) of {name}"


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
