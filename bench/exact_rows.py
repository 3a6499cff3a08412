"""Whole rows of a store's scores by SciPy sweeps, from its links and its D."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from bench.baselines import load
from oocsimrank.runtime.sizes import GIB
from oocsimrank.store import layout
from tools.exact import series_rows

_SWEEP_BYTES = 6 * GIB


def exact_rows(store: layout.Store, sources: Any, terms: int = 14) -> Iterator[Any]:
    """One dense row for each source, without its score with itself. What is left out is below c^terms."""
    (diagonal,), decay, step = load(store, layout.DIAGONAL), store.document["index"]["decay"], _step(store)
    size = max(1, _SWEEP_BYTES // (4 * (terms + 4) * store.vertices))
    for first in range(0, len(sources), size):
        some = sources[first : first + size]
        for source, row in zip(some, series_rows(step, diagonal, some, decay, terms), strict=True):
            row = row.copy()
            row[source] = 0
            yield row


def _step(store: layout.Store) -> Any:
    """The matrix P, whose column v has the shares of v's in-neighbours."""
    shape = (store.vertices,) * 2
    if store.is_weighted:
        offsets, ids, shares = load(store, layout.OUT_OFFSETS, layout.OUT_IDS, layout.OUT_SHARES)
        return scipy.sparse.csr_array((shares, ids.view(np.int32), offsets.astype(np.int32)), shape)
    offsets, ids = load(store, layout.IN_OFFSETS, layout.IN_IDS)
    degrees = np.diff(offsets)
    shares = np.repeat(1 / np.maximum(degrees, 1).astype(np.float32), degrees)
    return scipy.sparse.csc_array((shares, ids.view(np.int32), offsets.astype(np.int32)), shape)
