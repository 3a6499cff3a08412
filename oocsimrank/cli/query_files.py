"""The files behind `--from`, `--among` and `--exclude`, streamed as batches of labels."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from oocsimrank.errors import AccuracyWarning
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import Column, Edges, ReadOptions
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.text_column import TextColumn

_BATCH = 1 << 14
"""As Python objects, this many labels take about a mebibyte. They are enough to show a long job."""
_NO_OPTIONS = ReadOptions()


def read_pairs(path: str, options: ReadOptions = _NO_OPTIONS) -> Iterator[tuple[Any, Any]]:
    """Pairs, in any form that `convert` reads."""
    options = replace(options, holds_queries=True, weighted=False, bipartite=False, sides=None)
    empty = True
    with Workers(1) as workers:
        batches = open_edges(path, options, workers).batches
        for batch in (batch for batch in batches if isinstance(batch, Edges)):
            for first in range(0, len(batch.sources), _BATCH):
                empty = False
                yield _labels(batch.sources, first), _labels(batch.targets, first)
    if empty:
        _remark_on_empty(path, "pairs")


def read_vertices(path: str, options: ReadOptions = _NO_OPTIONS) -> Iterator[list[str]]:
    """One label a line, or with `columns` the labels in one column of a table."""
    from oocsimrank.ingest.readers.vertex_lists import read_labels

    empty = True
    with Workers(1) as workers, contextlib.closing(read_labels(path, options, workers)) as labels:
        while batch := list(itertools.islice(labels, _BATCH)):
            empty = False
            yield batch
    if empty:
        _remark_on_empty(path, "vertices")


def _labels(column: Column, first: int) -> Any:
    labels = column[first : first + _BATCH]
    return list(labels) if isinstance(labels, TextColumn) else labels


def _remark_on_empty(path: str, what: str) -> None:
    name = "standard input" if path == "-" else path
    warnings.warn(
        f"{name} has no {what}: it is empty, or has only a header or comments", AccuracyWarning, stacklevel=3
    )
