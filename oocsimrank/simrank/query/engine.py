"""What local queries share: the block cache and the workspaces, sized to the budget, for many threads."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.query.search.sweeps import group_shape
from oocsimrank.simrank.query.search.watched import WATCHED_BYTES, watched_on_side
from oocsimrank.simrank.query.workspace import (
    GROUP_ROOM_BYTES,
    RoomFullError,
    Workspace,
    large_room_nodes,
    workspace_bytes,
)
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, Reader, resident_size

_Result = TypeVar("_Result")

_ARRAYS = (*layout.LINK_ARRAYS, *layout.WEIGHT_ARRAYS, *layout.INDEX_ARRAYS, *layout.TOPK_ARRAYS)
_RESULT_BYTES = 12 * MIB
"""A few batches of results on their way out."""
_USEFUL_VECTORS = 24
"""Sweeps seldom have more steps, and lose little by making some of those twice."""


class Engine:
    def __init__(self, store: layout.Store, budget: Budget, progress: Progress | None = None) -> None:
        self.store, self.progress = store, progress or Progress()
        self.swept_shape = shape = group_shape(store)
        files = open_arrays(store, *_ARRAYS)
        ranked = files[layout.RANKED_VERTICES].format.length if layout.RANKED_VERTICES in files else 0
        vector, thread = max(4 * store.vertices, shape.bytes if shape else 0), workspace_bytes(store.vertices)
        room = max(8 * large_room_nodes(store.vertices), GROUP_ROOM_BYTES)
        filters = store.vertices // 4  # one bit a vertex, and a copy without the sources
        spare = budget.working - _RESULT_BYTES - WATCHED_BYTES - filters - room - thread
        # Further threads may take half of what the cache could have. Rooms get more where it needs no more.
        self.threads = 1 + max(0, min(budget.threads - 1, spare // 2 // thread))
        spare -= (self.threads - 1) * thread
        unneeded = max(0, spare - resident_size(files, self.threads))
        rooms = 1 + max(0, min(self.threads - 1, max(spare // 8, unneeded) // room))
        larger_room = max(room, min(_USEFUL_VECTORS * vector, (unneeded + room) // rooms))
        self.cache = BlockCache(files, spare + room - rooms * larger_room, self.threads, follows_load=True)
        self.large_rooms = Pool(functools.partial(allocate, larger_room // 4, np.float32), rooms)
        self.watched_on_side = functools.cache(functools.partial(watched_on_side, files))
        self._workspaces = Pool(functools.partial(Workspace, store.vertices, ranked), self.threads)

    @contextlib.contextmanager
    def borrow(self) -> Iterator[tuple[Reader, Workspace]]:
        with self.cache.borrow() as reader, self._workspaces.borrow() as workspace:
            workspace.use(1)
            yield reader, workspace

    def run(self, work: Callable[[Reader, Workspace], _Result]) -> _Result:
        """Do `work` with one lane, and again in a large room if it outgrows its own."""
        with self.borrow() as (reader, workspace):
            with contextlib.suppress(RoomFullError):
                return work(reader, workspace)
            with self.large_rooms.borrow() as room:
                workspace.use(1, room)
                return work(reader, workspace)
