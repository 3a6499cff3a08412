"""KONECT's `dynamic` files, whose rows add and remove edges."""

from collections.abc import Iterator

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import Syntax
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES, Piece, Tokens
from oocsimrank.ingest.readers.typed.sparse import BATCH_ROWS
from oocsimrank.ingest.source import Edges

_EVENT = np.dtype([("edge", np.uint64), ("time", np.float64), ("adds", np.bool_)])
_MAX_EVENTS = 1 << 20
_BYTES_AN_EVENT = 64
"""Two copies of an event, and the arrays that sorting takes."""
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


def read_events(lines: Lines, syntax: Syntax, symmetric: bool, declared: int) -> Iterator[Edges]:
    """Each edge as often as it is left after its additions and removals, by time and then by line.

    The events go to a file, which is read once for each share of the edges that fits in memory.
    """
    file, (sample, whole) = lines.file, lines.sample()
    file.reserved_bytes += RESERVED_BYTES + _BYTES_AN_EVENT * (len(sample) // 6 if whole else _MAX_EVENTS)
    file.notes.append("edges are added and removed, and those left at the end are kept")

    def batches() -> Iterator[Edges]:
        with file.shared.spool() as kept:
            count = (
                sum(kept.write(_events(piece, symmetric).tobytes()) for piece in Tokens(lines, syntax))
                // _EVENT.itemsize
            )
            if count < declared:
                raise InputError(
                    f"{file.name} has {count:,} of its {declared:,} rows: it is truncated, so fetch it again"
                )
            shares = 5 * count // (4 * _MAX_EVENTS) + 1  # they differ a little in size
            for share in range(shares):
                kept.seek(0)
                parts = (
                    np.frombuffer(kept.read(BATCH_ROWS * _EVENT.itemsize), _EVENT)
                    for _ in range(0, count, BATCH_ROWS)
                )
                yield from _remaining_edges(
                    [part[(part["edge"] * _GOLDEN_RATIO >> 32) % shares == share] for part in parts]
                )

    return batches()


def _events(piece: Piece, symmetric: bool) -> npt.NDArray[np.void]:
    problem = "is not two vertices and then +1 or -1: mend the line"
    firsts, lengths = piece.firsts, piece.lengths
    if lengths.min() < 3:
        raise piece.fault(firsts[lengths.argmin()], problem)
    sources, targets = (
        piece.integers(firsts + end, range(2**32), problem).astype(np.uint64) for end in (0, 1)
    )
    if symmetric:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    changes = piece.numbers(firsts + 2)
    events = np.zeros(len(firsts), _EVENT)
    events["edge"], events["adds"] = sources << 32 | targets, changes > 0
    events["time"][lengths > 3] = piece.numbers(firsts[lengths > 3] + 3)
    if (wrong := (np.abs(changes) != 1) | np.isnan(events["time"])).any():
        raise piece.fault(firsts[wrong.argmax()], problem)
    return events


def _remaining_edges(parts: list[npt.NDArray[np.void]]) -> Iterator[Edges]:
    events = np.concatenate([np.empty(0, _EVENT), *parts])
    parts.clear()
    events = events[np.lexsort((events["time"], events["edge"]))]
    if not len(events):
        return
    starts = np.flatnonzero(np.append(True, events["edge"][1:] != events["edge"][:-1]))
    running = np.cumsum(np.where(events["adds"], np.int32(1), np.int32(-1)), dtype=np.int32)
    totals = running[np.append(starts[1:], len(events)) - 1]
    # Counting from the lowest point ignores the removal of an edge that is not there.
    lowest = np.minimum(np.minimum.reduceat(running, starts), np.append(0, totals[:-1]))
    edges = np.repeat(events["edge"][starts], totals - lowest)
    for start in range(0, len(edges), BATCH_ROWS):
        part = edges[start : start + BATCH_ROWS]
        yield Edges((part >> 32).astype(np.int64), (part & 0xFFFFFFFF).astype(np.int64))
