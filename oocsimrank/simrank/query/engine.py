"""What local queries share: the block cache and the workspaces, sized to the budget, for many threads."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.hashing import seed_key
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.query import accumulator
from oocsimrank.simrank.query.accumulator import Workspace, WorkspaceFullError
from oocsimrank.simrank.query.series import QUERY
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, Reader

_Result = TypeVar("_Result")
Work = Callable[[Reader, Workspace], _Result]

_ARRAYS = (layout.IN_DEGREES, layout.DIAGONAL, *layout.LINK_ARRAYS[1:], *layout.TOPK_ARRAYS)
"""In the order of their claim on the cache: how often a byte of each is read."""

_RESULT_BYTES = 12 * MIB


class Engine:
    def __init__(self, store: layout.Store, budget: Budget) -> None:
        self.store = store
        index = store.index or {"decay": 0.0, "seed": 0}
        self.query: Any = np.array([(index["decay"], seed_key(index["seed"]))], QUERY)[0]

        wide = accumulator.wide_bytes(store.vertices)
        spare = budget.working - _RESULT_BYTES - wide
        self.threads = max(1, min(budget.threads, spare // (2 * accumulator.LOCAL_BYTES)))
        spare -= self.threads * accumulator.LOCAL_BYTES
        more_wide = max(0, min(self.threads - 1, spare // 2 // wide))
        self.cache = BlockCache(open_arrays(store, *_ARRAYS), spare - more_wide * wide, self.threads)
        self.local = Pool(functools.partial(Workspace, store.vertices, wide=False), self.threads)
        self._wide = Pool(functools.partial(Workspace, store.vertices, wide=True), 1 + more_wide)

    def run(self, work: Work[_Result]) -> _Result:
        with self.holding(work) as result:
            return result

    @contextlib.contextmanager
    def holding(self, work: Work[_Result]) -> Iterator[_Result]:
        """Do `work` in a local workspace, or a wide one if it outgrows that. The result may point into it."""
        with self.cache.borrow() as reader:
            for pool in (self.local, self._wide):
                with pool.borrow() as workspace:
                    try:
                        result = work(reader, workspace)
                    except WorkspaceFullError:
                        workspace.clear()
                        continue
                    yield result
                    return
        raise ResourceError("this query needs more walkers than a workspace holds: ask for a larger --error")
