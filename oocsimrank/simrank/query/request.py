"""What a query asks for, checked, as a record for the kernels."""

import functools
from typing import Any

import numpy as np

from oocsimrank.runtime.compiled.hashing import seed_key
from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget.query import NORMALIZED_SHARE
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.settings import tolerance_for
from oocsimrank.store import pages
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import ReaderRecord

SEVERAL_SOURCES = -1
"""Stands for the source of a row that has no one source."""
WHOLE_ROW = 1 << 40
"""A count of results that no graph reaches."""

QUERY = np.dtype(
    [
        ("decay", np.float64),
        ("seed", np.int64),
        ("tolerance", np.float64),
        ("spare_tolerance", np.float64),  # what a larger error than the index's has added to it
        ("count", np.int64),  # how many of the best scores are wanted
        ("least", np.float64),  # the least score that is wanted
        ("normalized", np.int64),
        ("least_norm", np.float64),  # of any vertex with an in-link, or 1 for plain scores
        ("has_rough_norms", np.int64),  # whether some norms are floors, which the query must refine
        ("norm_tolerance", np.float64),  # the error allowed to a norm that enters a score of 1
        ("max_norm_error", np.float64),  # what a score may be off for its norms without a warning
        ("max_norm_work", np.float64),
        ("allowed", np.int64),  # the address of one bit for each vertex, or 0 to allow all
        ("listed", np.int64),  # the address of all allowed vertices, if they are few
        ("listed_count", np.int64),
        ("exclude_linked", np.int64),
    ]
)
Query = Record
"""A QUERY."""


_seed_key = functools.cache(seed_key)


class Request:
    def __init__(
        self,
        store: Store,
        error: float | None,
        normalize: bool = False,
        targets: Targets | None = None,
        count: int = WHOLE_ROW,
        least: float = 0.0,
    ) -> None:
        self.tolerance = tolerance_for(store, error, normalize) * (NORMALIZED_SHARE if normalize else 1.0)
        self.normalize, self.targets, self.count = normalize, targets, min(count, WHOLE_ROW)
        index = store.document["index"]
        self.record: Any = np.zeros(1, QUERY)[0]
        fields = {
            "decay": index["decay"],
            "seed": _seed_key(index["seed"]),
            "tolerance": self.tolerance,
            "count": self.count,
            "least": least,
            "normalized": normalize,
            "least_norm": index["least_norm"] if normalize else 1.0,
            "spare_tolerance": 0.0 if normalize else self.tolerance - tolerance_for(store, None),
            **(targets.kernel_fields() if targets else {}),
        }
        for name, value in fields.items():
            self.record[name] = value


@inline
def is_allowed(query: Query, vertex: int) -> bool:
    return query.allowed == 0 or peek(query.allowed, vertex >> 3, np.uint8) >> (vertex & 7) & 1 == 1


@inline
def norm_of(reader: ReaderRecord, query: Query, vertex: int) -> float:
    """What a score is divided by for this vertex: sqrt(1 - D) or its floor, or 1 for plain scores."""
    return pages.read_float(reader.norms, vertex) if query.normalized else 1.0


@inline
def least_twin(reader: ReaderRecord, vertex: int) -> int:
    """An index of the first release does not know of twins."""
    return pages.read_id(reader.twins, vertex) if reader.twins.chunks else vertex
