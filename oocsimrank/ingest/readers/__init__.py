"""Inputs of every kind as streams of edge batches. Importing this package loads neither NumPy nor numba."""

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

    from oocsimrank.ingest.readers.objects import open_object

    return open_object(inputs, options)
