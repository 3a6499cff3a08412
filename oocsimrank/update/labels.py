"""The new graph's labels, and with them its vertex ids. Memory: 5 bytes for each vertex of the additions.

A label's id is its rank, so those that stay keep their order, and every list stays sorted.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.collector import pair_keys, split_rows
from oocsimrank.ingest.label_merge import check_vertex_count
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.sort_buffer import Keys
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store.builder import LabelWriter
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import NO_VERTEX, LabelSpace
from oocsimrank.store.sorted_labels import SortedLabels, small_parts
from oocsimrank.update.streams import Ids, union


def merge_labels(
    old: Labels, added: Labels, ids: Ids, writer: LabelWriter, advance: Advance
) -> tuple[list[LabelSpace], Ids]:
    """Fill in the new `ids` of the old vertices. Return the new label spaces, and the additions' new ids."""
    added_ids, is_known = allocate(added.count, np.uint32), allocate(added.count, np.bool_)
    spaces = []
    for ours, theirs in zip(old.spaces, added.spaces, strict=True):
        first = writer.count
        for keys in union(_staying(ours, ids), _arriving(ours, theirs, ids, added_ids, is_known)):
            places, arrivals, _ = split_rows(keys)
            is_old = arrivals == NO_VERTEX
            check_vertex_count(writer.count + len(keys))
            new_ids = np.arange(writer.count, writer.count + len(keys))
            ids[places[is_old]], added_ids[arrivals[~is_old]] = new_ids[is_old], new_ids[~is_old]
            _write(writer, ours, theirs, np.where(is_old, places, arrivals), is_old)
            advance(len(keys))
        spaces.append(LabelSpace(ours.side, range(first, writer.count), ours.is_text))
        for block in theirs.blocks():
            known = block[is_known[block]]
            added_ids[known] = ids[added_ids[known]]
    writer.finish()
    return spaces, added_ids


def _staying(ours: SortedLabels, ids: Ids) -> Iterator[Keys]:
    """Keys `old id << 32 | NO_VERTEX`, which follow those of the labels that arrive before it."""
    for block in ours.blocks():
        yield pair_keys(block[ids[block] != NO_VERTEX], np.array(NO_VERTEX))


def _arriving(
    ours: SortedLabels, theirs: SortedLabels, ids: Ids, added_ids: Ids, is_known: npt.NDArray[np.bool_]
) -> Iterator[Keys]:
    """Keys `place among the old ids << 32 | id among the additions`. A known label gets its old id."""
    for block in theirs.blocks():
        places, known = ours.bisect(theirs.column(block))
        known[known] = ids[places[known]] != NO_VERTEX
        added_ids[block], is_known[block] = places, known
        yield pair_keys(places[~known], block[~known])


def _write(
    writer: LabelWriter,
    ours: SortedLabels,
    theirs: SortedLabels,
    vertices: npt.NDArray[np.int64],
    is_old: npt.NDArray[np.bool_],
) -> None:
    """Each of `vertices` is one of `ours` or of `theirs`."""

    def size(part: slice) -> int:
        return ours.text_size(vertices[part][is_old[part]]) + theirs.text_size(vertices[part][~is_old[part]])

    for part in small_parts(len(vertices), size):
        olds = is_old[part]
        first, second = ours.column(vertices[part][olds]), theirs.column(vertices[part][~olds])
        if isinstance(first, TextColumn) and isinstance(second, TextColumn):
            lengths = _interleaved(olds, np.diff(first.offsets), np.diff(second.offsets))
            text = _interleaved(np.repeat(olds, lengths), first.text, second.text)
            writer.append_text(text, np.concatenate([[0], np.cumsum(lengths)]))
        else:
            writer.append_integers(_interleaved(olds, first, second))


def _interleaved(takes_first: npt.NDArray[np.bool_], first: Any, second: Any) -> npt.NDArray[Any]:
    values = np.empty(len(takes_first), first.dtype)
    values[takes_first], values[~takes_first] = first, second
    return values
