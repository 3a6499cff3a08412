"""What a search needs to know of its sources."""

from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Query, Request, least_twin, norm_of
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

SOURCE = np.dtype(
    [
        ("start", np.int64),  # the vertex whose row it takes
        ("twin", np.int64),  # its least twin
        ("mass", np.float64),  # that its walk starts with: 1 over its norm, or 0 if it has no in-link
    ]
)
Sources = npt.NDArray[Any]
"""An array of SOURCE."""


def describe(reader: Reader, request: Request, vertices: npt.ArrayLike) -> Sources:
    ids = np.array(vertices, np.int64)
    sources = np.empty(len(ids), SOURCE)
    _describe(reader.record, request.record, ids, sources)
    return sources


@kernel
def _describe(reader: ReaderRecord, query: Query, vertices: Int64s, sources: Records) -> None:
    for i in range(len(vertices)):
        vertex, source = vertices[i], sources[i]
        source.twin = least_twin(reader, vertex)
        # Twins differ in their out-links, so they share no row from which those are left out.
        source.start = vertex if query.exclude_linked else source.twin
        source.mass = (
            1.0 / norm_of(reader, query, vertex) if pages.read_byte(reader.in_degrees, vertex) else 0.0
        )


def own_scores(engine: Engine, vertices: npt.NDArray[np.int64], normalize: bool) -> npt.NDArray[np.bool_]:
    """A vertex scores 1 with itself, unless that is normalized and it has no in-link."""
    if not normalize:
        return np.ones(len(vertices), bool)
    with engine.cache.borrow() as reader:
        return reader.take(layout.NORMS, vertices) > 0
