"""What is to be removed, in the old store's ids. Memory: 4 bytes a vertex, a reader, and two sorts."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.ingest.collector import SLICE_ROWS, pair_keys
from oocsimrank.ingest.source import Column, Edges
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.spill.sort_buffer import Keys
from oocsimrank.runtime.system import allocate
from oocsimrank.store.edge_scan import Way
from oocsimrank.store.labels import Labels, plain_label
from oocsimrank.store.layout import NO_VERTEX
from oocsimrank.update.change import OpenChange
from oocsimrank.update.report import SHOWN_MISSING, UpdateReport

_LABELS_AT_ONCE = 1 << 10  # as Python objects they take 8 MiB, even at 8,000 bytes each


class Removals:
    def __init__(self, labels: Labels, scratch: Path, memory: int, workers: Workers) -> None:
        self.ids = allocate(labels.count, np.uint32)
        """`NO_VERTEX` for each removed vertex. The merge of the labels gives the others their new ids."""
        self._labels, self._hash = labels, hashlib.sha256()
        self._sorts = {
            way: ExternalSort(scratch / f"removed-{way}", memory // 2, workers) for way in ("in", "out")
        }

    def read(self, change: OpenChange, report: UpdateReport) -> None:
        """Count in `report` what has a label that the graph lacks."""
        self._read_vertices(change.removed_labels(), self._labels.on_side(change.side), report)
        for batch in change.removals.batches:
            if isinstance(batch, Edges):
                for start in range(0, len(batch.sources), SLICE_ROWS):
                    ends = (
                        batch.sources[start : start + SLICE_ROWS],
                        batch.targets[start : start + SLICE_ROWS],
                    )
                    self._read_edges(*ends, change.undirected or batch.both_ways, change.reverse, report)
        for sort in self._sorts.values():
            sort.spill()

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def edges(self, way: Way, memory: int) -> Iterator[Keys]:
        return self._sorts[way].batches(memory)

    def _read_vertices(self, given: Iterable[Any], labels: Labels, report: UpdateReport) -> None:
        given = iter(given)
        while batch := list(itertools.islice(given, _LABELS_AT_ONCE)):
            ids, found = labels.look_up(batch)
            report["removed_vertices"] += int(np.count_nonzero(self.ids[np.unique(ids[found])] != NO_VERTEX))
            self.ids[ids[found]] = NO_VERTEX
            self._hash.update(b"vertices" + ids[found].tobytes())
            missing, shown = np.flatnonzero(~found), report["first_missing_vertices"]
            report["missing_vertices"] += len(missing)
            shown += [plain_label(batch[i], labels.are_text) for i in missing[: SHOWN_MISSING - len(shown)]]

    def _read_edges(
        self, sources: Column, targets: Column, both_ways: bool, reverse: bool, report: UpdateReport
    ) -> None:
        sides = [self._labels.on_side(self._labels.spaces[end].side) for end in (0, -1)]
        (firsts, has_first), (seconds, has_second) = sides[0].look_up(sources), sides[1].look_up(targets)
        found, shown = has_first & has_second, report["first_missing_edges"]
        report["missing_edges"] += len(found) - int(np.count_nonzero(found))
        for row in np.flatnonzero(~found)[: SHOWN_MISSING - len(shown)]:
            ends = (next(iter(column[row : row + 1])) for column in (sources, targets))
            shown.append([plain_label(end, side.are_text) for end, side in zip(ends, sides, strict=True)])
        along, against = pair_keys(firsts[found], seconds[found]), pair_keys(seconds[found], firsts[found])
        if both_ways:
            along = against = np.concatenate([along, against])
        inward, outward = (along, against) if reverse else (against, along)
        self._sorts["in"].add(inward)
        self._sorts["out"].add(outward)
        self._hash.update(inward.data)
