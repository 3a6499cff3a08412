"""Matrix Market and KONECT: edge lists under a header that gives their size and their symmetry."""

import re
from collections.abc import Iterator

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.sparse import check_size, square_size
from oocsimrank.ingest.readers.text.layout import ANY_WIDTH, BLANKS, Layout
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.rows import read_rows
from oocsimrank.ingest.source import Edges, TextColumn, Vertices
from oocsimrank.runtime.parallel.workers import Workers

_PREAMBLE = rb"\s*([%#]|\Z)"
_SYMMETRIES = {"general": False, "symmetric": True, "skew-symmetric": True, "hermitian": True}
_UNSIZED_SIDE = 10**9
"""Where the second side of a bipartite graph starts if the size of the first is not given."""
_AS_PLAIN_LIST = "read it as a plain list with --format edges and --skip-lines"


def read_matrix_market(lines: Lines, workers: Workers) -> Iterator[Edges | Vertices]:
    file = lines.file
    for _ in lines.take_while(rb"\s*\Z"):
        pass
    banner = lines.peek()
    words = banner.decode(errors="replace").lower().replace("%", " ").split()
    if words[:2] != ["matrixmarket", "matrix"] or len(words) != 5 or words[4] not in _SYMMETRIES:
        raise lines.error(banner, f"is no Matrix Market banner: mend it, or {_AS_PLAIN_LIST}")
    if words[2] != "coordinate":
        raise lines.error(banner, "declares a dense matrix: save it in the coordinate format")
    for _ in lines.take_while(_PREAMBLE):
        pass
    if not (sizes := re.fullmatch(rb"\s*(\d{1,30})\s+(\d{1,30})\s+(\d{1,30})\s*", lines.peek())):
        raise lines.error(lines.peek(), "is not the line of rows, columns and entries: mend it")
    rows, columns, entries = map(int, sizes.groups())
    size = square_size((rows, columns), file.name)
    if entries >= 2**63:
        raise lines.error(lines.peek(), "declares more entries than a store can hold: mend it")
    lines.take()
    both_ways = _SYMMETRIES[words[4]]
    file.notes.append(
        "read as Matrix Market" + (", symmetric, so each entry goes both ways" if both_ways else "")
    )
    if words[3] != "pattern":
        file.notes.append("every entry is an edge, whatever its value (weights do not count in SimRank)")
    batches = _checked(_rows(lines, workers), file.name, (size, size), range(entries, entries + 1))

    def with_vertices() -> Iterator[Edges | Vertices]:
        yield Vertices(range(1, size + 1))
        yield from (Edges(batch.sources, batch.targets, both_ways) for batch in batches)

    return with_vertices()


def read_konect(lines: Lines, workers: Workers) -> Iterator[Edges]:
    file = lines.file
    for _ in lines.take_while(rb"\s*\Z"):
        pass
    if not (banner := re.match(rb"\s*%[ \t]*(sym|asym|bip)\b", lines.peek())):
        raise lines.error(lines.peek(), "does not say `% sym`, `% asym` or `% bip`: pass --format edges")
    kind = banner[1].decode()
    lines.take()
    sizes = re.fullmatch(rb"%\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*", lines.peek())
    edges, left, right = map(int, sizes.groups()) if sizes else (0, _UNSIZED_SIDE, _UNSIZED_SIDE)
    for _ in lines.take_while(_PREAMBLE):
        pass
    file.notes.append(
        f"read as KONECT `{kind}`" + ("" if kind == "asym" else ", so each edge goes both ways")
    )
    if len(lines.peek().replace(b",", b" ").split()) > 2:
        file.notes.append("weights and times are ignored (they do not count in SimRank)")
    if kind == "bip":
        check_size(left + right, file.name)
        file.notes.append(f"both sides count from 1, so vertex j of the second side is labelled {left:,} + j")
    limits = (left, right) if kind == "bip" else None
    batches = _checked(_rows(lines, workers), file.name, limits, range(edges, 2**63))
    if kind == "bip":
        return (Edges(batch.sources, np.asarray(batch.targets) + left, True) for batch in batches)
    return (Edges(batch.sources, batch.targets, kind == "sym") for batch in batches)


def _rows(lines: Lines, workers: Workers) -> Iterator[Edges]:
    first = lines.peek()
    delimiter = b"," if re.match(rb"\d+,", first) else BLANKS
    width = max(2, len(first.replace(delimiter, b" ").split()))
    return read_rows(lines, Layout(delimiter, (0, 1), width, 2, ANY_WIDTH), workers)


def _checked(
    batches: Iterator[Edges], name: str, limits: tuple[int, int] | None, counts: range
) -> Iterator[Edges]:
    """Vertices count from 1 up to a limit for each side, and the number of entries is one of `counts`."""
    seen = 0
    for batch in batches:
        for column, limit in zip((batch.sources, batch.targets), limits or (), strict=False):
            if isinstance(column, TextColumn):
                labels = (label.tobytes() for label in np.split(column.text, column.offsets[1:-1]))
                wrong = (
                    (row, text.decode())
                    for row, text in enumerate(labels)
                    if not re.fullmatch(rb"[1-9]\d{0,17}", text)
                )
            else:
                wrong = (
                    (int(row), str(column[row])) for row in np.flatnonzero((column < 1) | (column > limit))
                )
            for row, label in wrong:
                raise InputError(
                    f"{name}: entry {seen + row + 1:,} has the vertex {label!r:.60}, which is not a number "
                    f"from 1 to {limit:,}: mend the file, or {_AS_PLAIN_LIST}"
                )
        seen += len(batch.sources)
        yield batch
    if seen not in counts:
        raise InputError(
            f"{name} has {seen:,} entries where {counts.start:,} are declared, so it is truncated or was "
            f"edited: download it again, or {_AS_PLAIN_LIST}"
        )
