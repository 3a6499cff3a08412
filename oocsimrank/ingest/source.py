"""What a reader gives the converter: a stream of edge batches, and what it learnt on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt


@dataclass(frozen=True)
class TextColumn:
    """UTF-8 labels laid end to end: label i is `text[offsets[i]:offsets[i + 1]]`, and `offsets[0]` is 0."""

    text: npt.NDArray[np.uint8]
    offsets: npt.NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.offsets) - 1


Column = npt.NDArray[np.int64] | TextColumn
"""Labels. A batch is text only if one of its labels is not a plainly written 64-bit integer."""


@dataclass(frozen=True)
class Edges:
    """Edges as the input states them: two columns of one length and one kind, at most about 16 MiB."""

    sources: Column
    targets: Column
    both_ways: bool = False
    """The format itself declares these edges symmetric."""


@dataclass(frozen=True)
class Vertices:
    """Labels that are vertices even if no edge has them. A range is not limited in size."""

    labels: Column | range


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    columns: tuple[str | int, str | int] | None = None
    """Names, or numbers from 1."""
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    skip_lines: int = 0
    undirected: bool = False
    """For notices only: the converter, not the reader, adds the opposite edges."""


@dataclass
class EdgeSource:
    """An opened input. The same input and options give the same batches whatever the threads."""

    batches: Iterator[Edges | Vertices]
    total_bytes: int | None = None
    """The input's size on disk, where it has one."""
    bytes_read: int = 0
    """How much of `total_bytes` the batches so far came from."""
    fingerprint: Any = None
    """JSON that changes when the input does; None for streams and objects, which cannot be resumed."""
    reserved_bytes: int = 0
    """The most memory reading takes: buffers, batches in flight and optional packages."""
    notes: list[str] = field(default_factory=list)
    """What was guessed or ignored. Complete once the batches are exhausted."""
