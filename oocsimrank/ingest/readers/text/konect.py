"""KONECT's edge lists, whose first comments give the graph's kind and size."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.matrices.sparse import BATCH_ROWS, check_size
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.text.entries import (
    PREAMBLE,
    checked_entries,
    entry_syntax,
    entry_width,
    read_entries,
)
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES, Piece, Tokens
from oocsimrank.ingest.source import Edges

BANNER = rb"\s*%[ \t]*(sym|asym|bip)\b"
_UNSIZED_SIDE = 10**9
"""Where the second side of a bipartite graph starts if the size of the first is not given."""
_EVENT = np.dtype([("edge", np.uint64), ("time", np.float64), ("adds", np.bool_)])
_MAX_EVENTS = 1 << 20
_BYTES_AN_EVENT = 64
"""Two copies of an event, and the arrays that sorting takes."""
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


def read_konect(lines: Lines) -> Batches:
    file, options = lines.file, lines.file.options
    lines.skip_while(rb"\s*\Z")
    if not (banner := re.match(BANNER + rb"[ \t]*(\w*)", lines.peek())):
        raise lines.error(lines.peek(), "does not say `% sym`, `% asym` or `% bip`: pass --format edges")
    kind, is_dynamic = banner[1].decode(), banner[2] == b"dynamic"
    if options.bipartite and kind == "sym":
        raise lines.error(lines.peek(), "declares one kind of vertex: leave --bipartite out")
    lines.take()
    sizes = re.fullmatch(rb"%\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*", lines.peek())
    edges, left, right = map(int, sizes.groups()) if sizes else (0, _UNSIZED_SIDE, _UNSIZED_SIDE)
    lines.skip_while(PREAMBLE)
    file.notes.append(
        f"read as KONECT `{kind}`" + ("" if kind == "asym" else ", so each edge goes both ways")
    )
    has_weights = entry_width(lines) > 2 and not is_dynamic
    file.note_weights("the numbers in column 3" if has_weights else None)
    if is_dynamic:
        file.notes.append("edges are added and removed, and those left at the end are kept")
        batches, edges = _read_events(lines, kind == "sym", edges), 0
    else:
        batches = read_entries(lines, has_weights)
    as_plain_list = f"pass --format edges --skip-lines {lines.taken} --bipartite to read it as a plain list"
    limits = (left, right) if kind == "bip" else None
    batches = checked_entries(batches, file.name, limits, range(edges, 2**63), as_plain_list)
    if kind != "bip" or options.bipartite:
        return (replace(batch, both_ways=kind == "sym") for batch in batches)
    check_size(left + right, file.name)
    file.notes.append(
        f"both sides count from 1, so vertex j of the second side is labelled {left:,} + j; "
        "--bipartite keeps the labels"
    )
    return (replace(batch, targets=np.asarray(batch.targets) + left, both_ways=True) for batch in batches)


def _read_events(lines: Lines, symmetric: bool, declared: int) -> Iterator[Edges]:
    """The edges whose last event, by time and then by line, adds them.

    If the events do not fit in memory, the file is read again for each share of the edges, by hash.
    """
    file, syntax = lines.file, entry_syntax(lines)
    reread = lines.rereader("a long list of additions and removals")
    sample, whole = lines.sample()
    file.reserved_bytes += file.reserved_bytes + RESERVED_BYTES
    file.reserved_bytes += _BYTES_AN_EVENT * (len(sample) // 6 if whole else _MAX_EVENTS)

    def batches() -> Iterator[Edges]:
        kept, count = [], 0
        for piece in Tokens(lines, syntax):
            kept.append(_events(piece, symmetric))
            if (count := count + len(kept[-1])) > _MAX_EVENTS:
                kept.clear()
        if count < declared:
            raise InputError(
                f"{file.name} has {count:,} of its {declared:,} rows, so it is truncated: download it again"
            )
        yield from _remaining_edges(kept)
        shares = 0 if count <= _MAX_EVENTS else 5 * count // (4 * _MAX_EVENTS) + 1  # shares differ a little
        for share in range(shares):
            with reread() as again:
                events = (_events(piece, symmetric) for piece in Tokens(again, syntax))
                kept = [part[(part["edge"] * _GOLDEN_RATIO >> 32) % shares == share] for part in events]
            yield from _remaining_edges(kept)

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
    is_last = np.append(events["edge"][1:] != events["edge"][:-1], True)
    edges = events["edge"][events["adds"] & is_last]
    for start in range(0, len(edges), BATCH_ROWS):
        part = edges[start : start + BATCH_ROWS]
        yield Edges((part >> 32).astype(np.int64), (part & 0xFFFFFFFF).astype(np.int64))
