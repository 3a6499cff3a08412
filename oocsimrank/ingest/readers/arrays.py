"""Which parts of a dense array are the ends of its edges."""

from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import names as naming
from oocsimrank.ingest.source import ReadOptions


def array_ends(
    shape: tuple[int, ...], dtype: np.dtype[Any], options: ReadOptions, origin: str, notes: list[str]
) -> tuple[tuple[Any, Any], bool]:
    """Two field names or indexes, and whether they index rows rather than columns."""
    if dtype.names and len(shape) == 1:
        ends = naming.choose_ends(dtype.names, options, origin)
        notes += naming.column_notes(dtype.names, len(dtype.names), ends)
        return (dtype.names[ends[0]], dtype.names[ends[1]]), False
    if len(shape) == 2 and not dtype.names:
        rows, width = shape
        if options.columns or width == 2 or (width == 3 and rows not in (2, 3)):
            ends = naming.asked_ends((), width, options, origin)
            notes += naming.column_notes((), min(width, 1000), ends) if max(ends) < 1000 else []
            return ends, False
        if rows == 2 and width != 3:
            notes.append("the array has two rows, read as sources and targets")
            return (0, 1), True
    raise InputError(
        f"{origin} has the shape {shape}, but edges have the shape (m, 2): pass --columns to choose two "
        "columns, or make an adjacency matrix a SciPy sparse one"
    )
