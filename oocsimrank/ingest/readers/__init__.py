"""Inputs of every kind as streams of edge batches. Importing this package loads neither NumPy nor numba.

`files` opens each file, and `detection` picks its reader from `text`, `typed`, `small` or `webgraph`. Graphs
in memory start at `typed.objects`. The syntax of a table may be sniffed. What it means is settled in
`meaning.columns`: by the options, by the header, or by there being only one reading.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from oocsimrank.ingest.readers.formats import FORMATS, Format

if TYPE_CHECKING:
    from oocsimrank.ingest.source import EdgeSource, ReadOptions
    from oocsimrank.runtime.parallel.workers import Workers

__all__ = ["FORMATS", "Format", "open_edges"]


def open_edges(
    inputs: object,
    options: "ReadOptions",
    workers: "Workers",
    check_memory: Callable[[int], object] = lambda size: None,
    tmp_dir: Path | None = None,
) -> "EdgeSource":
    """Open files, folders, `-` or a graph in memory. What is wrong with its start is refused here.

    `check_memory` may refuse the bytes that a file takes, before it is loaded whole. What must be read
    out of order, and is packed or comes from a pipe, is first copied to `tmp_dir`.
    """
    from oocsimrank.ingest.readers import files
    from oocsimrank.ingest.readers.options import check_options
    from oocsimrank.ingest.readers.origin import Shared

    check_options(options)
    shared = Shared(options, workers, check_memory, tmp_dir)
    if paths := files.as_paths(inputs):
        return files.open_files(paths, shared)

    from oocsimrank.ingest.readers.typed.objects import open_object

    return open_object(inputs, shared)
