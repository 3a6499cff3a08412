"""A reader's batches as the collectors take them, and what is counted in them. Memory: a copy of a batch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from oocsimrank.ingest.collector import SLICE_ROWS, Context
from oocsimrank.ingest.label_merge import check_vertex_count
from oocsimrank.ingest.source import Column, Edges, Vertices, select_labels
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt8s
from oocsimrank.runtime.text_column import TextColumn


@dataclass
class InputCounts:
    batches: int = 0
    stated_edges: int = 0
    """As the input has them, with repeats. One that goes both ways counts twice, unless it is a self-loop."""
    weightless_rows: int = 0
    symmetric: bool = True


def orient(batch: Edges | Vertices, context: Context, undirected: bool, swap_ends: bool) -> Edges | Vertices:
    if isinstance(batch, Vertices):
        return batch
    if undirected or context.bipartite:
        return replace(batch, both_ways=True)
    return replace(batch, sources=batch.targets, targets=batch.sources) if swap_ends else batch


def split(batch: Edges | Vertices, context: Context, counts: InputCounts) -> Iterator[Edges | Vertices]:
    """Count a batch and cut it up: a range of vertices into arrays, and rows of weight 0 from the edges."""
    counts.batches += 1
    if isinstance(batch, Vertices):
        yield from _spell_range(batch.labels, batch.side) if isinstance(batch.labels, range) else [batch]
        return
    edges = batch
    if context.weighted and edges.weights is None:
        edges = replace(edges, weights=np.ones(len(edges.sources)))
    if edges.weights is not None and not (kept := edges.weights > 0).all():
        counts.weightless_rows += len(kept) - int(np.count_nonzero(kept))
        yield Vertices(select_labels(edges.sources, ~kept), 0)
        yield Vertices(select_labels(edges.targets, ~kept), context.spaces - 1)
        edges = edges.select(kept)
    if count := len(edges.sources):
        counts.symmetric &= edges.both_ways
        counts.stated_edges += count
        if edges.both_ways:
            loops = 0 if context.bipartite else _self_loops(edges.sources, edges.targets)
            counts.stated_edges += count - loops
        yield edges


def _spell_range(labels: range, side: int) -> Iterator[Vertices]:
    check_vertex_count((labels.stop - labels.start) // labels.step)
    for start in range(0, len(labels), SLICE_ROWS):
        part = labels[start : start + SLICE_ROWS]
        yield Vertices(np.arange(part.start, part.stop, part.step, dtype=np.int64), side)


def _self_loops(sources: Column, targets: Column) -> int:
    if isinstance(sources, TextColumn) and isinstance(targets, TextColumn):
        arrays = (sources.text, sources.offsets, targets.text, targets.offsets)
        return _count_equal_text(*(np.require(array, requirements=["C", "W"]) for array in arrays))
    return int(np.count_nonzero(sources == targets))


@kernel
def _count_equal_text(left: UInt8s, left_offsets: Int64s, right: UInt8s, right_offsets: Int64s) -> int:
    count = 0
    for i in range(len(left_offsets) - 1):
        rest = left_offsets[i + 1] - left_offsets[i]
        if rest == right_offsets[i + 1] - right_offsets[i]:
            while rest and left[left_offsets[i] + rest - 1] == right[right_offsets[i] + rest - 1]:
                rest -= 1
            count += rest == 0
    return count
