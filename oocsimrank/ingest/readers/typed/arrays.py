"""Which way round a dense array holds its edges."""

from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Origin


def has_edges_in_columns(shape: tuple[int, ...], dtype: np.dtype[Any], origin: Origin) -> bool:
    """Whether the array is a row of sources above a row of targets, and not an edge in each row."""
    options = origin.options
    if dtype.names and len(shape) == 1:
        return False
    if len(shape) != 2 or dtype.names:
        raise InputError(f"{origin.name} has the shape {shape}, but edges have the shape (m, 2)")
    rows, width = shape
    has_weights = width == 3 and (rows not in (2, 3) or options.weighted)
    if options.format != "transposed" and (options.columns or width == 2 or has_weights):
        return False
    if (rows == 2 and width != 3) or (rows in (2, 3) and options.format == "transposed"):
        origin.notes.append("the array's first two rows are read as sources and targets")
        return True
    if rows == width:
        remedy = "pass --format matrix if it is an adjacency matrix, or make it a SciPy sparse one"
    elif rows in (2, 3):
        remedy = "pass --format transposed if its rows are sources and targets"
    else:
        remedy = "pass --format matrix --bipartite if it is a matrix that links its rows to its columns"
    raise InputError(
        f"{origin.name} has the shape {shape}, but edges have the shape (m, 2): {remedy}; if each row is an "
        "edge, choose its ends with --columns"
    )
