"""What local queries share: the block cache and the workspaces, sized to the budget, for many threads."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.query.accuracy import Accuracy
from oocsimrank.simrank.query.workspace import (
    ENTRY,
    Workspace,
    WorkspaceFullError,
    large_stack_entries,
    workspace_bytes,
)
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, Reader

_Result = TypeVar("_Result")
Work = Callable[[Reader, Workspace], _Result]

_ARRAYS = (*layout.LINK_ARRAYS, *layout.WEIGHT_ARRAYS, *layout.INDEX_ARRAYS, *layout.TOPK_ARRAYS)
_LARGE_GRAPH_EDGES = 1 << 20
"""A larger graph soon needs candidates scored, so the kernel without that would be compiled in vain."""
_RESULT_BYTES = 12 * MIB
"""A few batches of results on their way out."""
KEPT_ROWS_BYTES = 2 * MIB
"""For each thread: the rows of its groups, and its last rows for their twins, which have nearby ids."""


class Engine:
    def __init__(self, store: layout.Store, budget: Budget) -> None:
        self.store = store
        self.scores_candidates = store.edges > _LARGE_GRAPH_EDGES
        """Whether to use the kernel that can. It gives the same rows as the one that cannot."""
        files = open_arrays(store, *_ARRAYS)
        ranked = files[layout.RANKED_VERTICES].format.length if layout.RANKED_VERTICES in files else 0
        stack_entries = large_stack_entries(store.vertices)
        stack, thread = ENTRY.itemsize * stack_entries, workspace_bytes(store.vertices) + KEPT_ROWS_BYTES
        filters = store.vertices // 4  # one bit a vertex, and a copy without the sources
        spare = budget.working - _RESULT_BYTES - filters - stack - thread
        # Further threads, and then further stacks, may take half of what the cache could have.
        self.threads = 1 + max(0, min(budget.threads - 1, spare // 2 // thread))
        spare -= (self.threads - 1) * thread
        more_stacks = max(0, min(self.threads - 1, spare // 8 // stack))
        self.cache = BlockCache(files, spare - more_stacks * stack, self.threads, follows_load=True)
        self._workspaces = Pool(functools.partial(Workspace, store.vertices, ranked), self.threads)
        self._large_stacks = Pool(functools.partial(allocate, stack_entries, ENTRY), 1 + more_stacks)

    def run(self, work: Work[_Result], accuracy: Accuracy) -> _Result:
        with self.holding(work, accuracy) as result:
            return result

    @contextlib.contextmanager
    def holding(self, work: Work[_Result], accuracy: Accuracy) -> Iterator[_Result]:
        """Do `work`, and again on a large stack if it outgrows its own. The result may point into either."""
        with self.cache.borrow() as reader, self._workspaces.borrow() as workspace:
            record = workspace.record
            for stacks in (contextlib.nullcontext(), self._large_stacks.borrow()):
                with stacks as stack:
                    workspace.use_stack(stack)
                    record["missed"] = record["worst_shortfall"] = 0
                    try:
                        result = work(reader, workspace)
                    except WorkspaceFullError:
                        workspace.clear()
                        continue
                    if record["missed"]:
                        accuracy.add(int(record["missed"]), float(record["worst_shortfall"]))
                    yield result
                    return
        raise ResourceError("this query needs more walkers than a workspace holds: ask for a larger --error")
