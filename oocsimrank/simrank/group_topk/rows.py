"""The rows of a long job: from groups where sources have enough in common, and else from single queries.

A row depends on the other sources of its batch, within the error. Batches are cut at fixed places of the job,
so it does not depend on threads, memory, a cluster or an interruption.
"""

import functools
from collections.abc import Iterator

import numpy as np

from oocsimrank.simrank.error_budget.group import BATCH_SOURCES
from oocsimrank.simrank.group_topk.frontier import GROUP
from oocsimrank.simrank.group_topk.search import search_groups
from oocsimrank.simrank.query.accuracy import Accuracy
from oocsimrank.simrank.query.engine import KEPT_ROWS_BYTES, Engine
from oocsimrank.simrank.query.kept_rows import KeptRows, empty_rows, row_bytes
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.rows import Ids, Rows
from oocsimrank.simrank.query.workspace import Workspace
from oocsimrank.simrank.scores import PairArray
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader

_ROW_COPIES = 3
"""A batch has rows by class of twins, rows by source, and a copy between the two."""


class GroupedRows:
    """Safe for many threads."""

    def __init__(self, engine: Engine, request: Request) -> None:
        self._engine, self._request = engine, request
        batch_bytes = _ROW_COPIES * BATCH_SOURCES * row_bytes(request.count)
        self._rows = Rows(engine, request, KEPT_ROWS_BYTES - batch_bytes)

    def of(self, sources: Ids, accuracy: Accuracy) -> Iterator[PairArray]:
        for first in range(0, len(sources), BATCH_SOURCES):
            batch = sources[first : first + BATCH_SOURCES]
            ready = self._engine.run(functools.partial(self._search, batch), accuracy)
            yield from self._rows.of(batch, accuracy, ready)

    def _search(self, sources: Ids, reader: Reader, workspace: Workspace) -> KeptRows:
        """A row for each source, which is empty unless its group has settled it."""
        linked = np.flatnonzero(reader.take(layout.IN_DEGREES, sources))
        # Twins differ in their out-links, so they share no row from which those are left out.
        twins_share = reader.record["twins"]["chunks"] > 0 and not self._request.record["exclude_linked"]
        least_twins = reader.take(layout.TWINS, sources[linked]) if twins_share else sources[linked]
        twins, classes = np.unique(least_twins.astype(np.int64), return_inverse=True)
        settled, rows = (empty_rows(len(owners), self._request.count) for owners in (twins, sources))
        group = np.zeros(1, GROUP)[0]
        search_groups(reader.record, workspace.record, self._request.record, group, twins, settled)
        rows[linked] = settled[classes]
        return rows
