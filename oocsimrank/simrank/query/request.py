"""What a query asks for, checked, as a record for the kernels."""

import functools
from typing import Any

import numpy as np

from oocsimrank.runtime.compiled.hashing import seed_key
from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.error_budget.query import USUAL_DECAY
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.settings import tolerance_for
from oocsimrank.store import layout, pages
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import Cursor, ReaderRecord

WHOLE_ROW = 1 << 40
"""A count of results that no graph reaches."""
_MAX_RANKED = 1 << 13
"""A longer top k is cut from a whole row, whose scores meet the error and are refined no further."""
_VERTEX_LINKS = 8
"""A vertex takes a sweep as long as this many links."""
_KEY_STEP = 0x2545F4914F6CDD1D
"""Any odd number with mixed bits."""
_ROUNDING = 2.0**-22
"""Eight times what one addition in single precision may change a sum by, relative to it."""

QUERY = np.dtype(
    [
        ("decay", np.float64),
        ("slowness", np.float64),
        ("tolerance", np.float64),
        ("normalized", np.int64),
        ("best_score", np.float64),  # that two distinct vertices can have
        ("ranked", np.int64),  # how many of the best scores are ranked, or 0 for all above a least score
        ("max_exact_terms", np.int64),  # a longer sum is rounded at random
        ("is_symmetric", np.int64),  # whether each out-list equals the in-list
        ("allowed", np.int64),  # the address of one bit for each vertex, or 0 to allow all
        ("min_degree", np.int64),
        ("exclude_linked", np.int64),
        ("exclude_seeds", np.int64),
        ("twins_tie", np.int64),  # whether a ranking needs no more than k of a class of twins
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
        recommends: bool = False,
    ) -> None:
        """`count` is how many of the best scores are wanted, and `least` the least score that is.

        If it `recommends`, a source's row is the mean of its in-neighbours' rows, without those.
        """
        self.recommends = recommends
        self.tolerance = tolerance_for(store, error, normalize)
        self.normalize, self.targets, self.least = normalize, targets, least
        index = store.document["index"]
        self.count, self.ranked = min(count, WHOLE_ROW), count * (count <= _MAX_RANKED)
        self.decay, self._key = index["decay"], _seed_key(index["seed"])
        self.slowness = max(1.0, (1 - USUAL_DECAY) / (1 - self.decay))
        """How many times as long a walk lasts as at the usual decay."""
        self.best_score = 1.0 if normalize else self.decay
        self.least_norm = index["least_norm"] if normalize else 1.0
        """Of any vertex with an in-link. A plain score counts as divided by norms of 1."""
        self.sweep_links = (store.edges + _VERTEX_LINKS * store.vertices) // (
            2 if store.document.get("sides") else 1
        )
        exclude_linked = bool(targets and targets.exclude_linked)
        is_undirected = (store.document.get("reading") or {}).get("undirected")
        self.is_reversible = store.is_symmetric and bool(
            not store.is_weighted or store.sides or is_undirected
        )
        """Whether a link is known to weigh the same in both directions."""
        fields = (
            self.decay,
            self.slowness,
            self.tolerance,
            normalize,
            self.best_score,
            self.ranked,
            int(self.tolerance / _ROUNDING),
            store.is_symmetric,
            targets.allowed.ctypes.data if targets and targets.allowed is not None else 0,
            targets.min_degree if targets else 0,
            exclude_linked,
            recommends,
            self.ranked and not exclude_linked and not recommends,
        )
        self.record: Any = np.array([fields], QUERY)[0]

    def key_of(self, vertex: int) -> int:
        """What the random numbers of a walk from this vertex are hashed from."""
        return (self._key + int(vertex) * _KEY_STEP) % (1 << 62)


@inline
def is_allowed(reader: ReaderRecord, query: Query, vertex: int) -> bool:
    if query.allowed and peek(query.allowed, vertex >> 3, np.uint8) >> (vertex & 7) & 1 == 0:
        return False
    return query.min_degree == 0 or pages.in_degree(reader, vertex) >= query.min_degree


@inline
def norm_of(reader: ReaderRecord, query: Query, vertex: int) -> float:
    """What a score is divided by for this vertex: sqrt(1 - D), or 1 for plain scores."""
    return pages.read_float(reader.norms, vertex) if query.normalized else 1.0


@inline
def late_share(reader: ReaderRecord, query: Query, vertex: int) -> float:
    """At least the part of the vertex's norm that lies beyond its first step, over the whole."""
    is_known = query.normalized and reader.late_shares.chunks > 0
    return pages.read_byte(reader.late_shares, vertex) / layout.WHOLE_SHARE if is_known else 1.0


@inline
def least_twin(reader: ReaderRecord, vertex: int) -> int:
    """An index of the first release does not know of twins."""
    return pages.read_id(reader.twins, vertex) if reader.twins.chunks else vertex


@inline
def out_lists(reader: ReaderRecord, query: Query) -> tuple[Cursor, Cursor]:
    """Their offsets and ids. Where the in-lists will do, the cache holds twice as much of the graph."""
    return (reader.in_offsets, reader.in_ids) if query.is_symmetric else (reader.out_offsets, reader.out_ids)


@inline
def divisor(reader: ReaderRecord, vertex: int) -> float:
    """What makes a sum over the in-links a mean. With weights, each term has its share already."""
    return 1.0 if reader.out_shares.chunks else max(1, pages.in_degree(reader, vertex))
