"""Inputs of every kind as streams of edge batches. Importing this package loads neither NumPy nor numba.

`files` opens each file, and the table in `detection` picks its reader from `text`, `typed` or `webgraph`.
Graphs in memory start at `typed.objects`. Every table, of text or typed, has its columns chosen and that
choice checked in `choice`, where `outcome` lists the rules.
"""

from typing import TYPE_CHECKING

from oocsimrank.ingest.readers.formats import FORMATS, Format

if TYPE_CHECKING:
    from oocsimrank.ingest.source import EdgeSource, ReadOptions
    from oocsimrank.runtime.parallel.workers import Workers

__all__ = ["FORMATS", "Format", "open_edges"]


def open_edges(inputs: object, options: "ReadOptions", workers: "Workers") -> "EdgeSource":
    """Open files, folders, `-` or a graph in memory. What is wrong with its start is refused here."""
    from oocsimrank.ingest.readers import files
    from oocsimrank.ingest.readers.options import check_options

    check_options(options)
    paths = files.as_paths(inputs)
    if paths:
        return files.open_files(paths, options, workers)

    from oocsimrank.ingest.readers.typed.objects import open_object

    return open_object(inputs, options)
