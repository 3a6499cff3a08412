"""The files behind `--from`, `--among` and `--exclude`, streamed as batches of labels."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from oocsimrank.api.listed_labels import Weighted
from oocsimrank.errors import AccuracyWarning
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import Column, Edges, ReadOptions
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.text_column import TextColumn

_BATCH = 1 << 14
"""As Python objects, this many labels take about a mebibyte. They are enough to show a long job."""
_BATCH_BYTES = 2 * MIB
"""Of labels' text, of which a look-up makes a few copies."""
_WEIGHTED_BATCH = 1 << 10
"""They take 8 MiB, even at 8,000 bytes a label."""
_NO_OPTIONS = ReadOptions()


def read_pairs(path: str, options: ReadOptions = _NO_OPTIONS) -> Iterator[tuple[Any, Any]]:
    """Pairs, in any form that `convert` reads."""
    options = replace(options, holds_queries=True, weighted=False, bipartite=False, sides=None)
    empty = True
    with Workers(1) as workers:
        batches = open_edges(path, options, workers).batches
        for batch in (batch for batch in batches if isinstance(batch, Edges)):
            for firsts, seconds in _small_batches(batch.sources, batch.targets):
                empty = False
                yield _labels(firsts), _labels(seconds)
    if empty:
        _remark_on_empty(path, "pairs")


def read_vertices(path: str, options: ReadOptions = _NO_OPTIONS) -> Iterator[list[str]]:
    """One label a line, or with `columns` the labels in one column of a table."""
    from oocsimrank.ingest.readers.vertex_lists import read_labels

    empty = True
    with Workers(1) as workers, contextlib.closing(read_labels(path, options, workers)) as labels:
        while batch := _next_batch(labels):
            empty = False
            yield batch
    if empty:
        _remark_on_empty(path, "vertices")


def read_weighted_vertices(path: str, options: ReadOptions, column: str) -> Iterator[Weighted]:
    """The labels in one column of a table, with the weights in another."""
    from oocsimrank.ingest.readers.vertex_lists import read_rows

    options = replace(
        options, columns=(*(options.columns or (1,)), int(column) if column.isdecimal() else column)
    )
    with Workers(1) as workers, contextlib.closing(read_rows(path, options, workers)) as rows:
        while batch := list(itertools.islice(rows, _WEIGHTED_BATCH)):
            yield Weighted([label for label, _ in batch], [weight for _, weight in batch])


def _small_batches(firsts: Column, seconds: Column) -> Iterator[tuple[Column, Column]]:
    count = len(firsts)
    size = sum(len(column.text) for column in (firsts, seconds) if isinstance(column, TextColumn))
    if count > _BATCH or (count > 1 and size > _BATCH_BYTES):
        for half in (slice(count // 2), slice(count // 2, count)):
            yield from _small_batches(firsts[half], seconds[half])
    elif count:
        yield firsts, seconds


def _next_batch(labels: Iterator[str]) -> list[str]:
    batch, size = [], 0
    for label in labels:
        batch.append(label)
        size += len(label.encode())
        if len(batch) == _BATCH or size >= _BATCH_BYTES:
            break
    return batch


def _labels(column: Column) -> Any:
    return list(column) if isinstance(column, TextColumn) else column


def _remark_on_empty(path: str, what: str) -> None:
    name = "standard input" if path == "-" else path
    warnings.warn(
        f"{name} has no {what}: it is empty, or has only a header or comments", AccuracyWarning, stacklevel=3
    )
