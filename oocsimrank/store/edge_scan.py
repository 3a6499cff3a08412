"""A store's edges as ascending rows. Memory: a batch, and a cursor for each array."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numba import uint64

from oocsimrank.errors import StoreError
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import UInt64s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.spill.sort_buffer import Rows
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.fetching import Cursor

Way = Literal["in", "out"]

BATCH_EDGES = 1 << 16  # half a mebibyte of keys, which stays in the processor's cache from step to step


class EdgeScan:
    """Keys `owner << 32 | member` of the in-lists or the out-lists. In-lists come with any weights.

    It keeps its files open, so it gives the same edges each time, whatever happens to the store.
    """

    def __init__(self, store: layout.Store, way: Way, owners: range | None = None) -> None:
        require_weights(store)
        self._store, self._owners = store, range(store.vertices) if owners is None else owners
        self._offsets, self._ids = f"{way}/offsets", f"{way}/ids"
        self._lists = open_arrays(store, self._offsets, self._ids)
        self._weights = open_arrays(store, layout.IN_WEIGHTS).get(layout.IN_WEIGHTS) if way == "in" else None

    def __iter__(self) -> Iterator[Rows]:
        reader, owner = BlockCache(self._lists, 0, 1).reader(), self._owners.start
        edges = range(*reader.take(self._offsets, [owner, self._owners.stop]).tolist())
        weights = scan(self._weights, edges, BATCH_EDGES) if self._weights else None
        for start in edges[::BATCH_EDGES]:
            keys = np.empty(min(BATCH_EDGES, edges.stop - start), np.uint64)
            with reader:
                owner = _fill_keys(reader.cursor(self._offsets), reader.cursor(self._ids), owner, start, keys)
            yield self._with_weights(keys, next(weights)[1]) if weights else keys

    def _with_weights(self, keys: Rows, weights: Rows) -> Rows:
        if np.isinf(weights).any():
            raise StoreError(
                f"the weights of an edge of {self._store.path} add up to more than 1.8e308, which a store "
                "cannot keep: convert the edges again, with smaller weights"
            )
        return np.column_stack([keys, weights.view(np.uint64)])


def require_weights(store: layout.Store) -> None:
    if store.is_weighted and not store.reading:
        raise StoreError(
            f"{store.path} is from an earlier release, which kept each edge's share but not its weight: "
            "convert the edges again, with `oocsimrank convert --force`"
        )


@kernel
def _fill_keys(offsets: Cursor, ids: Cursor, owner: int, first: int, keys: UInt64s) -> int:
    """With the edges from number `first` on, in the list of `owner` or later. Return the last owner."""
    done, end = 0, pages.read_word(offsets, owner + 1) - first
    while done < len(keys):
        members, run = pages.id_run(ids, first + done, first + len(keys))
        for i in range(run):
            while done + i >= end:
                owner += 1
                end = pages.read_word(offsets, owner + 1) - first
            keys[uint64(done + i)] = uint64(owner) << uint64(32) | uint64(peek(members, i, np.uint32))
        done += run
    return owner
