"""Matrix Market's coordinate format and KONECT's: numbered vertices, within declared sizes."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches, Columns
from oocsimrank.ingest.readers.text.blocks import ANY_WIDTH, Layout, read_rows
from oocsimrank.ingest.readers.text.events import read_events
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax
from oocsimrank.ingest.readers.typed.sparse import check_size, declared_vertices
from oocsimrank.ingest.source import Edges

KONECT_BANNER = rb"\s*%[ \t]*(sym|asym|bip)\b"
_MARKET_BANNER = (
    r"[\s%]*matrixmarket\s+matrix\s+(\w+)\s+(\w+)\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_PREAMBLE = rb"\s*([%#]|\Z)"
_SIZES = re.compile(rb"[\s%]*(\d{1,18})[\s,]+(\d{1,18})[\s,]+(\d{1,18})[\s,]*")
_UNSIZED_SIDE = 10**9
"""Where the second side of a bipartite graph starts if the size of the first is not given."""


def read_matrix_market(lines: Lines) -> Batches:
    file = lines.file
    lines.skip_while(rb"\s*\Z")
    if not (banner := re.fullmatch(_MARKET_BANNER, lines.peek().decode(errors="replace").lower())):
        skip = f" --skip-lines {lines.taken + 1}" * lines.peek().lstrip().startswith(b"%")
        raise lines.error(f"is no Matrix Market banner: mend it, or pass --format edges{skip}")
    (layout, field, symmetry), both_ways = banner.groups(), banner[3] != "general"
    if layout != "coordinate":
        raise lines.error("declares a dense matrix: save it in the coordinate format")
    if file.options.weighted and (field == "complex" or symmetry == "skew-symmetric"):
        raise lines.error("declares complex or negative values, which are no weights: leave --weighted out")
    if file.options.bipartite and both_ways:
        raise lines.error("declares rows and columns to be the same vertices: leave --bipartite out")
    commented = [None, *filter(None, map(_sizes, lines.take_while(_PREAMBLE)))][-1]
    first, rows = _sizes(lines.peek()), _first_rows(lines)
    # Network Repository has the sizes in a comment. An entry with a whole value then looks like sizes too.
    if commented and first and commented != first and first[0] <= commented[0] and first[1] <= commented[1]:
        outside = any(int(row[0]) > first[0] for row in rows[1:] if row[0].isdigit())
        is_entry = len(rows) - 1 > first[2] or len(rows) == commented[2] or outside
        first = None if is_entry and len(rows[-1]) > 2 else first
    lines.skip(bool(first))
    as_plain_list = f"pass --format edges --skip-lines {lines.taken}{' --undirected' * both_ways}"
    if not (sizes := first or commented):
        raise lines.error(f"is not the line of rows, columns and entries: mend it, or {as_plain_list}")
    vertices = declared_vertices(sizes[:2], file, first=1)
    file.notes.append("read as Matrix Market" + ", symmetric, so each entry goes both ways" * both_ways)
    values = None if field in ("pattern", "complex") else "the entries' values"
    file.offer_weights(values, skips_zeros=True, skips_missing=True)
    batches = _read_entries(lines, least=2 + file.weights.used)
    batches = _checked(batches, file.name, sizes[:2], range(sizes[2], sizes[2] + 1), as_plain_list)
    return itertools.chain(vertices, (replace(batch, both_ways=both_ways) for batch in batches))


def read_konect(lines: Lines) -> Batches:
    file, options = lines.file, lines.file.options
    lines.skip_while(rb"\s*\Z")
    if not (banner := re.match(KONECT_BANNER + rb"[ \t]*(\w*)", lines.peek())):
        raise lines.error("does not say `% sym`, `% asym` or `% bip`: pass --format edges")
    kind, values = banner[1].decode(), banner[2].decode()
    if options.bipartite and kind == "sym":
        raise lines.error("declares one kind of vertex: leave --bipartite out")
    lines.take()
    edges, left, right = (lines.peek().startswith(b"%") and _sizes(lines.peek())) or (0, *[_UNSIZED_SIDE] * 2)
    lines.skip_while(_PREAMBLE)
    file.notes.append(f"read as KONECT `{kind}`" + ", so each edge goes both ways" * (kind != "asym"))
    if values == "dynamic":
        file.offer_weights(None)
        batches, edges = read_events(lines, _syntax(lines), kind == "sym", edges), 0
    else:  # any row may leave out its third column
        has_values = options.needs_weights or any(row[2:] for row in _first_rows(lines))
        are_ratings = values.removeprefix("multi") in ("weighted", "signed")
        file.offer_weights("the numbers in column 3" if has_values else None, refuses_zeros=are_ratings)
        batches = _read_entries(lines)
    as_plain_list = f"pass --format edges --skip-lines {lines.taken} --bipartite"
    batches = _checked(
        batches, file.name, (left, right) * (kind == "bip"), range(edges, 2**63), as_plain_list
    )
    if kind != "bip" or options.bipartite:
        return (replace(batch, both_ways=kind == "sym") for batch in batches)
    check_size(left + right, file.name)
    file.hints.append(f"vertex j of the second side is labelled {left:,} + j; --bipartite keeps the labels")
    return (replace(batch, targets=np.asarray(batch.targets) + left, both_ways=True) for batch in batches)


def _sizes(line: bytes) -> tuple[int, ...] | None:
    return tuple(map(int, found.groups())) if (found := _SIZES.fullmatch(line)) else None


def _syntax(lines: Lines) -> Syntax:
    return Syntax("," if re.match(rb"\d+,", lines.peek()) else BLANKS, comments="%#", lone_comments="")


def _first_rows(lines: Lines) -> list[list[bytes]]:
    return [re.split(rb"[\s,]+", row.strip()) for row in lines.first_rows(_PREAMBLE)]


def _read_entries(lines: Lines, least: int = 2) -> Iterator[Edges]:
    columns = Columns(0, 1, 2 if lines.file.weights.needs_values else None)
    width = max([least, *map(len, _first_rows(lines)[:1])])
    return read_rows(lines, Layout(_syntax(lines), columns, width, least, ANY_WIDTH))


def _checked(
    batches: Iterator[Edges], name: str, limits: tuple[int, ...], counts: range, otherwise: str
) -> Iterator[Edges]:
    """Vertices count from 1 up to a limit for each side, and the number of entries is one of `counts`."""
    seen = 0
    for batch in batches:
        for column, limit in zip((batch.sources, batch.targets), limits, strict=False):
            if isinstance(column, np.ndarray) and column.min() > 0 and column.max() <= limit:
                continue
            labels = map(str, column) if isinstance(column, np.ndarray) else map(bytes.decode, column)
            for row, label in enumerate(labels, seen + 1):
                if not re.fullmatch(r"[1-9]\d*", label) or int(label) > limit:
                    raise InputError(
                        f"{name}: entry {row:,} has the vertex {label!r:.60}, which is not a number from 1 "
                        f"to {limit:,}: mend the file, or {otherwise} to read it as a plain list"
                    )
        seen += len(batch.sources)
        yield batch
    if seen not in counts:
        raise InputError(
            f"{name} has {seen:,} entries where {counts.start:,} are declared, so it is truncated or was "
            "edited: download it again, or mend the number in its header"
        )
