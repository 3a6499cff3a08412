"""A graph's own edges, as a table and as batches."""

import contextlib
import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from oocsimrank.api.batches import Batches
from oocsimrank.api.session import LongJob
from oocsimrank.ingest.collector import split_rows
from oocsimrank.output.table import WEIGHT, Columns, Rows, Table
from oocsimrank.results import Edges, sparse_scores
from oocsimrank.runtime.wording import counted, worded
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.cache import scan
from oocsimrank.store.edge_scan import EdgeScan
from oocsimrank.store.labels import Labels

_ENDS = [("source", np.uint32), ("target", np.uint32)]
_LABEL_SHARE = 1 / 2  # the sources' labels are read in no order, and little else needs memory


class EdgeTable(Table):
    """In a bipartite graph, each end has the kind of label of its own side."""

    def _columns(self, rows: Rows) -> Columns:
        first, last = self.labels.spaces[0], self.labels.spaces[-1]
        ends: Columns = {"source": first.column(rows["source"]), "target": last.column(rows["target"])}
        return ends if (weights := _weights(rows)) is None else {**ends, WEIGHT: weights}


class EdgeBatches(Batches):
    """Of `Edges`. Its matrix has a row for each source, and holds the weights, or ones."""

    def _labelled(self, rows: Rows) -> Edges:
        first, last = self._table.labels.spaces[0], self._table.labels.spaces[-1]
        return Edges(first.labels(rows["source"]), last.labels(rows["target"]), _weights(rows))

    def _matrix(self, rows: Rows) -> Any:
        first, last = self._table.labels.spaces[0].ids, self._table.labels.spaces[-1].ids
        cells, weights = (rows["source"], rows["target"] - last.start), _weights(rows)
        values = np.ones(len(rows)) if weights is None else weights
        return sparse_scores(values, cells, (len(first), len(last))).tocsr()


def edge_table(job: LongJob) -> Table:
    """By target, since the weights are kept that way. Between two sides, each edge comes once."""
    store, progress = job.store, job.runner.progress
    edges = EdgeScan(store, "in", store.label_spaces[-1].ids)
    offsets = open_arrays(store, layout.IN_OFFSETS, layout.OUT_OFFSETS)
    dtype = np.dtype([*_ENDS, (WEIGHT, np.float64)] if store.keeps_weights else _ENDS)

    def batches() -> Iterator[Rows]:
        for stored in edges:
            rows = np.empty(len(stored), dtype)
            rows["target"], rows["source"], weights = split_rows(stored)
            if weights is not None:
                rows[WEIGHT] = weights
            yield rows
        if progress.enabled:
            for remark in _remarks(store, _lone_vertices(*offsets.values())):
                progress.notice(worded(remark))

    labels = Labels(store, job.runner.budget, share=_LABEL_SHARE)
    return EdgeTable(lambda space: contextlib.nullcontext(batches()), labels, progress, dtype)


def _weights(rows: Rows) -> Any:
    return rows[WEIGHT].copy() if WEIGHT in (rows.dtype.names or ()) else None


def _remarks(store: layout.Store, lone: int) -> Iterator[str]:
    """What the rows alone do not say."""
    options = [f"--sides {shlex.quote(','.join(store.sides))}"] * bool(store.sides)
    if options := options + ["--damp-hubs"] * store.damps_hubs:
        yield f"to make the same graph of these edges, convert them with {' '.join(options)}"
    if lone:
        yield f"left out {counted(lone, 'vertex', 'vertices')} without edges"


def _lone_vertices(inward: ArrayFile, outward: ArrayFile) -> int:
    count, previous = 0, -1
    for (_, ins), (_, outs) in zip(scan(inward), scan(outward), strict=True):
        count += int(np.count_nonzero(np.diff(ins + outs, prepend=previous) == 0))
        previous = ins[-1] + outs[-1]
    return count
