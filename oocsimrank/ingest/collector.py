"""What the two ways from labels to vertex ids have in common. Memory: 4 MiB for the keys of a slice."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.source import Column, Edges
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.external_sort import ExternalSort, SortState
from oocsimrank.runtime.spill.sort_buffer import Keys, Rows, keys_of
from oocsimrank.store.builder import LabelWriter
from oocsimrank.store.checksummed import Document

SLICE_ROWS = 1 << 16  # NumPy's temporary arrays of a slice stay in the processor's cache

Weights = npt.NDArray[np.float64] | None


class TooLittleMemoryToResume(Exception):
    """The saved work was cut into pieces that this run's memory cannot hold."""


@dataclass(frozen=True)
class Context:
    """What a conversion's collectors and sorts work with."""

    scratch: Path
    memory: int
    workers: Workers
    weighted: bool
    bipartite: bool
    damp_hubs: bool = False

    @property
    def has_shares(self) -> bool:
        return self.weighted or self.damp_hubs

    @property
    def spaces(self) -> int:
        """The number of label spaces. An edge's source is in the first, and its target in the last."""
        return 2 if self.bipartite else 1

    def sort(self, name: str, memory: int, saved: SortState | None) -> ExternalSort:
        return ExternalSort(self.scratch / name, memory, self.workers, saved, payloads=self.weighted)


class WrittenSpace(NamedTuple):
    end: int
    """The vertex id after its last."""
    is_text: bool


class Collector(Protocol):
    """Takes labelled edges, ranks the labels, and gives back sorted keys `source << 32 | target` of ids.

    In a weighted conversion, each key has the bits of its float64 weight as a payload, and repeats stay.
    The methods are called in the order in which they stand here; `save` may come between any two calls.
    """

    def add_edges(self, edges: Edges) -> None: ...

    def add_vertices(self, labels: Column, space: int) -> None: ...

    def write_labels(self, writer: LabelWriter, progress: Progress) -> list[WrittenSpace]: ...

    def number_edges(self, progress: Progress) -> Iterator[None]:
        """Prepare the keys, and yield wherever the work may be saved."""

    def sorted_edges(self, memory: int) -> tuple[Iterator[Rows], int]:
        """Ascending rows in batches, and an upper bound on their number."""

    @property
    def on_disk(self) -> bool: ...

    def save(self) -> Document: ...

    def remove_unused(self) -> None:
        """Delete the files that only states before the last `save` refer to."""

    def remove(self) -> None: ...


def pair_keys(upper: npt.NDArray[Any], lower: npt.NDArray[Any]) -> Keys:
    """Keys `upper << 32 | lower` of integers below 2^32."""
    keys = np.left_shift(upper, 32, dtype=np.int64)
    keys |= lower
    return keys.view(np.uint64)


def edge_rows(keys: Keys, weights: Weights) -> Rows:
    return keys if weights is None else np.column_stack([keys, weights.view(np.uint64)])


def opposite_rows(sources: npt.NDArray[Any], targets: npt.NDArray[Any], weights: Weights) -> Rows:
    """The edges the other way round, within one range of ids. A self-loop must not add its weight twice."""
    rows = edge_rows(pair_keys(targets, sources), weights)
    return rows if weights is None or not (loops := sources == targets).any() else rows[~loops]


def split_rows(rows: Rows) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64], Weights]:
    """The sources, the targets and the weights."""
    keys, weights = keys_of(rows), None if rows.ndim == 1 else rows[:, 1].view(np.float64)
    return (keys >> 32).view(np.int64), (keys & 0xFFFFFFFF).view(np.int64), weights
