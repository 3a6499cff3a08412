"""Makes stores, and judges the index in them apart from the queries."""

from pathlib import Path

import numpy as np
import zarr

from oocsimrank.ingest.source import Edges
from oocsimrank.store import layout
from oocsimrank.store.layout import Store
from tests.ingest.converting import convert
from tools.exact import exact_diagonal, normalized, series_rows

FIXTURES = Path(__file__).parents[2] / "store" / "fixtures"


def make_store(path, edges, weights=None):
    edges = np.asarray(edges, np.int64)
    batch = Edges(edges[:, 0].copy(), edges[:, 1].copy(), weights=weights)
    convert([batch], path, weighted=weights is not None)
    return path


def array_of(path, name):
    return zarr.open(Store.open(path).arrays()[name], mode="r")[:]


def diagonal_of(path):
    return array_of(path, layout.DIAGONAL)


def files_of(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def scores_of(path, step, decay=0.6, sources=None):
    """Rows of the series with the store's D, summed exactly."""
    sources = np.arange(step.shape[0]) if sources is None else sources
    rows = series_rows(step, diagonal_of(path), sources, decay, int(np.log(1e-5) / np.log(decay)))
    rows[np.arange(len(sources)), sources] = 1
    return rows


def row_errors(path, step, exact, decay, normalize):
    """The largest error in each row that is due to the store's index."""
    found = scores_of(path, step, decay)
    if normalize:
        found = normalized(found, 1 - array_of(path, layout.NORMS).astype(float) ** 2)
        exact = normalized(exact, exact_diagonal(step, exact, decay))
    return np.abs(found - exact).max(axis=1)
