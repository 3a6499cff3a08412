"""Files with a line of successors for each vertex in turn: METIS, and WebGraph's text form."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import Syntax
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES, Tokens
from oocsimrank.ingest.readers.typed.sparse import check_size
from oocsimrank.ingest.source import Edges, Vertices

_METIS_SYNTAX = Syntax(comments="%#", lone_comments="")
_METIS_PREAMBLE = _METIS_SYNTAX.comment_pattern + rb"|\s*\Z"
_METIS_HEADER = re.compile(rb"\s*([1-9]\d{0,17})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*")


class _MetisHeader(NamedTuple):
    vertices: int
    edges: int
    vertex_fields: int
    """How many numbers start each line and describe the vertex: its size and its weights."""
    step: int
    """2 if a weight follows each neighbour, else 1."""


def _parse_header(line: bytes) -> _MetisHeader | None:
    if not (match := _METIS_HEADER.fullmatch(line)):
        return None
    has_sizes, has_vertex_weights, has_edge_weights = map(int, (match[3] or b"").decode().zfill(3))
    vertex_fields = has_sizes + has_vertex_weights * max(1, int(match[4] or 1))
    return _MetisHeader(int(match[1]), int(match[2]), vertex_fields, 1 + has_edge_weights)


def is_metis(lines: Lines) -> bool:
    """Whether the first lines are a header and symmetric lists that agree with it.

    Under the format's usual suffix, a header and lines of different lengths are enough.
    """
    sample, whole = lines.sample()
    kept = (line for line in sample.splitlines() if not re.match(_METIS_SYNTAX.comment_pattern, line))
    rows = list(itertools.islice(itertools.dropwhile(lambda line: not line.strip(), kept), SAMPLE_ROWS + 1))
    if not rows or not (header := _parse_header(rows[0])):
        return False
    lists = [row.split()[header.vertex_fields :: header.step] for row in rows[1:]]
    if not all(label.isdigit() and len(label) < 19 for labels in lists for label in labels):
        return False
    edges = {(source, int(target)) for source, labels in enumerate(lists, 1) for target in labels}
    ragged, whole = len(set(map(len, lists)) - {0}) > 1, whole and len(rows) <= SAMPLE_ROWS
    if lines.file.suffix == "graph" and (ragged or not edges):
        return True
    inner = [(source, target) for source, target in edges if whole or target <= len(lists)]
    are_in_range = all(0 < min(edge) < max(edge) <= header.vertices for edge in edges)
    adds_up = len(edges) == 2 * header.edges > 0 if whole else bool(inner) or ragged
    return adds_up and are_in_range and all(edge[::-1] in edges for edge in inner)


def read_metis(lines: Lines) -> Batches:
    """Vertices count from 1, an empty line is a vertex without neighbours, and each edge is listed twice."""
    file = lines.file
    lines.skip_while(_METIS_PREAMBLE)
    if not (header := _parse_header(lines.peek())):
        raise lines.error("is not the numbers of vertices and edges: pass another --format")
    check_size(header.vertices, file.name)
    lines.take()
    file.reserved_bytes += RESERVED_BYTES
    file.notes.append("read as a METIS graph")
    file.offer_weights("the numbers that follow the neighbours" if header.step == 2 else None)
    return _metis_batches(lines, header)


def _metis_batches(lines: Lines, header: _MetisHeader) -> Batches:
    name, vertices = lines.file.name, range(1, header.vertices + 1)
    other = "or pass its --format if it is not a METIS file"
    outside = f"is not within the {header.vertices:,} vertices that are declared: mend the file, {other}"
    entries = 0
    for piece in Tokens(lines, _METIS_SYNTAX, pairs_from=header.vertex_fields if header.step == 2 else None):
        if piece.rows[-1] >= header.vertices:
            raise piece.fault(int(np.searchsorted(piece.rows, header.vertices)), outside)
        places = piece.places - header.vertex_fields
        is_target = (places >= 0) & (places % header.step == 0)
        lacking = is_target & (np.diff(piece.rows, append=-1) != 0)
        if header.step == 2 and piece.is_whole and lacking.any():
            raise piece.fault(
                int(lacking.argmax()), f"has a neighbour without a weight: mend the line, {other}"
            )
        if is_target.any():
            weights = piece.weights((places >= 0) & ~is_target) if lines.file.weights.needs_values else None
            yield Edges(
                piece.rows[is_target] + 1, piece.integers(is_target, vertices, outside), weights=weights
            )
            entries += int(is_target.sum())
    if entries != 2 * header.edges:
        raise InputError(
            f"{name} lists {entries:,} neighbours, but its {header.edges:,} edges make "
            f"{2 * header.edges:,}, so "
            f"it is truncated or was edited: download it again, {other}"
        )
    yield Vertices(vertices)


def read_ascii_graph(lines: Lines) -> Batches:
    """The number of vertices, then a line of successors for each, counting from 0."""
    file = lines.file
    if not re.fullmatch(rb"\s*\d{1,30}\s*", lines.peek()):
        raise lines.error("is not a number of vertices: pass another --format")
    size = check_size(int(lines.take()), file.name)
    file.reserved_bytes += RESERVED_BYTES
    file.notes.append("read as a WebGraph text file")
    file.offer_weights(None)
    return _ascii_batches(lines, size)


def _ascii_batches(lines: Lines, size: int) -> Batches:
    outside = f"is not within the {size:,} vertices that are declared: mend the file"
    tokens, listed = Tokens(lines, Syntax()), 0
    for piece in tokens:
        if (listed := int(piece.rows[-1]) + 1) > size:
            raise piece.fault(int(np.searchsorted(piece.rows, size)), outside)
        if (is_target := piece.places >= 0).any():
            yield Edges(piece.rows[is_target], piece.integers(is_target, range(size), outside))
    if (listed := max(listed, tokens.rows)) < size:
        raise InputError(
            f"{lines.file.name} has {listed:,} lists where {size:,} are declared: download it again"
        )
    yield Vertices(range(size))
