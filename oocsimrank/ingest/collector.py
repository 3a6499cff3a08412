"""What the two ways from labels to vertex ids have in common. Memory: 4 MiB for the keys of a slice."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.source import Column, Edges, Vertices
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.sorted_runs import Keys
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checksummed import Document

SLICE_ROWS = 1 << 16


class TooLittleMemoryToResume(Exception):
    """The saved work was cut into pieces that this run's memory cannot hold."""


class Collector(Protocol):
    """Takes labelled edges, ranks the labels, and gives back sorted keys `source << 32 | target` of ranks.

    The methods are called in the order in which they stand here; `save` may come between any two calls.
    """

    kind: str

    def accepts(self, labels: Column) -> bool: ...

    def add_edges(self, edges: Edges) -> None: ...

    def add_vertices(self, labels: Column) -> None: ...

    def replay(self) -> Iterator[Edges | Vertices]:
        """All that was added, for a collector that accepts more. It takes a third of the memory at most."""

    def write_labels(self, builder: StoreBuilder, progress: Progress) -> int:
        """Return the number of vertices."""

    def number_edges(self, progress: Progress) -> Iterator[None]:
        """Prepare the keys, and yield wherever the work may be saved."""

    def sorted_keys(self, memory: int) -> tuple[Iterator[Keys], int]:
        """Ascending, distinct keys in batches, and an upper bound on their number."""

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


def split_keys(keys: Keys) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
    return (keys >> 32).view(np.int64), (keys & 0xFFFFFFFF).view(np.int64)
