"""The files behind `--from`, streamed as batches of labels."""

import contextlib
import io
import itertools
import sys
from collections.abc import Iterator
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.runtime.parallel.workers import Workers

_BATCH = 1 << 14


def read_pairs(path: str) -> Iterator[tuple[Any, Any]]:
    """Pairs, in any form that `convert` reads without options."""
    from oocsimrank.ingest.readers import open_edges
    from oocsimrank.ingest.source import Edges, ReadOptions, TextColumn

    def labels(column: Any, first: int) -> Any:
        if not isinstance(column, TextColumn):
            return column[first : first + _BATCH]
        bounds = itertools.pairwise(column.offsets[first : first + _BATCH + 1].tolist())
        return [column.text[start:stop].tobytes() for start, stop in bounds]

    with Workers(1) as workers:
        for batch in open_edges(path, ReadOptions(), workers).batches:
            if isinstance(batch, Edges):
                for first in range(0, len(batch.sources), _BATCH):
                    yield labels(batch.sources, first), labels(batch.targets, first)


def read_vertices(path: str) -> Iterator[list[str]]:
    """One label a line, in UTF-8, or in UTF-16 with its mark. Blank lines are passed over."""
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            wide = file.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")  # type: ignore[union-attr]
            labels = filter(
                None,
                (line.strip(" \t\n") for line in io.TextIOWrapper(file, "utf-16" if wide else "utf-8-sig")),
            )
            while batch := list(itertools.islice(labels, _BATCH)):
                yield batch
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8, one label a line") from error
