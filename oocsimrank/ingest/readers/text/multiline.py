"""NetworkX's multi-line adjacency lists: a line with a vertex and its degree, then one for each target."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.text.decoding import NOT_UTF8
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import asked_syntax, trim
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES
from oocsimrank.ingest.readers.values.labels import as_column, edge_batches, spans_of
from oocsimrank.ingest.readers.values.weights import attribute_weight, parse_weight, weight_problem
from oocsimrank.ingest.source import Vertices

_BATCH_LINES = 1 << 13
_HEAD = re.compile(rb"(.*[^\s,;|])[\s,;|]+(\d{1,18})")
_TARGET = re.compile(rb"(.+?)(?:[\s,;|]+(\{.*\}))?")


def fits(lines: Lines, needs_attributes: bool = False) -> bool:
    """Whether the degrees in the first lines lead from one vertex to the next, more than by chance."""
    rows = [row.strip() for row in lines.first_rows(asked_syntax(lines.file.options).comment_pattern)]
    position = lists = attributes = 0
    while position < len(rows):
        if not (head := _HEAD.fullmatch(rows[position])):
            return False
        targets = rows[position + 1 : position + 1 + int(head[2])]
        described = sum(row.endswith(b"}") for row in targets)
        labels = [row.partition(b"{")[0].rstrip(b" \t,;|") for row in targets]
        separator = head[0][head.end(1) : head.start(2)].strip(b" ") or b" "
        if any(separator in label for label in labels):
            return False
        position, lists, attributes = (
            position + 1 + int(head[2]),
            lists + bool(targets),
            attributes + described,
        )
    adds_up = position == len(rows) or len(rows) == SAMPLE_ROWS
    return attributes > 0 or (lists > 1 and adds_up and not needs_attributes)


def read_multiline_lists(lines: Lines) -> Batches:
    file = lines.file
    file.reserved_bytes += RESERVED_BYTES
    file.notes.append("read as NetworkX's multi-line adjacency lists")
    file.note_weights("the `weight` attributes" if b"weight" in lines.sample()[0] else None)
    return _batches(lines)


def _batches(lines: Lines) -> Batches:
    options, entries = lines.file.options, _entries(lines)
    while chunk := list(itertools.islice(entries, _BATCH_LINES)):
        if alone := [source for source, target, _ in chunk if not target]:
            yield Vertices(as_column(spans_of(alone)))
        if edges := [entry for entry in chunk if entry[1]]:
            sources, targets, weights = zip(*edges, strict=True)
            kept = np.array(weights) if options.weighted else None
            yield from edge_batches(options, spans_of(sources), spans_of(targets), kept)


def _entries(lines: Lines) -> Iterator[tuple[bytes, bytes, float]]:
    """Each edge with its weight, and each vertex without one with an empty target."""
    options = lines.file.options
    is_comment = re.compile(asked_syntax(options).comment_pattern).match
    source, left = b"", 0
    for line in map(trim, lines):
        if not line or is_comment(line):
            continue
        try:
            line.decode()
        except UnicodeDecodeError:
            raise lines.error(line, NOT_UTF8) from None
        if not (match := (_TARGET if left else _HEAD).fullmatch(line)):
            raise lines.error(line, "is not a vertex and its degree: mend the line or the degree above it")
        if left:
            written = attribute_weight(match[2] or b"") if options.weighted else b"1"
            if (weight := parse_weight(written)) is None:
                raise lines.error(line, weight_problem(written.decode()))
            left -= 1
            yield source, trim(match[1]), weight
        else:
            source, left = trim(match[1]), int(match[2])
            if not left:
                yield source, b"", 0
    if left:
        raise InputError(f"{lines.file.name} ends inside the list of {source.decode()!r:.60}: copy it again")
