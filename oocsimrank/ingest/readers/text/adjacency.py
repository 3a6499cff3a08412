"""Lines that give a vertex and then its targets: adjacency lists, and Cytoscape's SIF."""

import re
from dataclasses import replace

import numpy as np

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.text import keyed_lists, multiline
from oocsimrank.ingest.readers.text.delimited import missing_values
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax, asked_syntax
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES, Tokens
from oocsimrank.ingest.readers.values.labels import Spans, as_column, as_integers, edge_batches, select
from oocsimrank.ingest.source import Vertices


def read_adjacency_lists(lines: Lines) -> Batches:
    """Each line is a vertex, which may end in a colon, and then the vertices it links to."""
    file, syntax, pads = lines.file, asked_syntax(lines.file.options), b""
    if multiline.fits(lines, needs_attributes=True):
        return multiline.read_multiline_lists(lines)
    if file.options.header:
        _skip_header(lines, syntax)
    rows = lines.first_rows(syntax.comment_pattern, limit=None)
    if rows and rows[0].strip() in (b"AdjacencyGraph", b"WeightedAdjacencyGraph"):
        raise InputError(f"{file.name} is in Ligra's format, which is not read: export it as an edge list")
    if file.options.delimiter is None:
        plain = _guess_delimiter(b"\n".join(rows))
        keyed = keyed_lists.find(rows, on_evidence=plain is not None)
        if not (delimiter := keyed.separators if keyed else plain):
            raise InputError(
                f"cannot tell what separates the labels of {file.name}: pass --delimiter with space, "
                "tab or ','"
            )
        syntax, pads = replace(syntax, delimiter=delimiter), keyed.brackets if keyed else b""
    elif len(syntax.delimiter) != 1:
        raise UsageError("the delimiter of adjacency lists must be one ASCII character")
    first_label = rb"\s*[^%b]*:(?![^\s%b])" % (2 * (re.escape(syntax.delimiter),))
    colons = bool(rows) and all(re.match(first_label, row) for row in rows[:-1] or rows)
    if file.options.comment is None and any(re.search(rb"[\s,;|]#\w", row) for row in rows):
        problem = "has labels that start with #, but lines that do so are skipped as comments"
        file.warn("comments", f"{problem}: pass --comment none if they are lists")
    file.reserved_bytes += RESERVED_BYTES
    file.notes.append("read as adjacency lists")
    file.note_weights(None)
    batches = _batches(lines, Tokens(lines, syntax, pads), first_target=1, colons=colons)
    labels = re.findall(rb"[^\s,;|:\[\]]+", b"\n".join(rows))
    return (
        _watching_for_words(batches, file)
        if 3 * sum(map(bytes.isdigit, labels)) > 2 * len(labels)
        else batches
    )


def _watching_for_words(batches: Batches, file: Origin) -> Batches:
    for batch in batches:
        if word := next(missing_values.words([batch]), None):
            file.warn("words", missing_values.word_warning(word.decode()))
        yield batch


def read_interactions(lines: Lines) -> Batches:
    """Each line is a vertex, then a relation and its targets. Tabs separate them if there are any."""
    file, syntax = lines.file, asked_syntax(lines.file.options)
    rows = lines.first_rows(syntax.comment_pattern)
    if file.options.delimiter is None:
        marks = [mark for mark in (b",", b";", b"|") if all(row.count(mark) > 1 for row in rows)]
        delimiter = b"\t" if any(b"\t" in row for row in rows) else marks[0] if marks and rows else BLANKS
        syntax = replace(syntax, delimiter=delimiter)
    top = [] if not rows else rows[0].decode(errors="replace").strip().split(syntax.delimiter.decode())
    named = len(top) == 3 and (naming.named_ends(top) or all(map(naming.is_column_word, top[::2])))
    if file.options.header or (
        file.options.header is None and named and top[1].encode() not in b"".join(rows[1:])
    ):
        _skip_header(lines, syntax)
        file.notes.append("the first row is a header")
    file.reserved_bytes += RESERVED_BYTES
    file.notes.append("read as SIF, with edges from the first label of a row to those after the relation")
    file.note_weights(None)
    return _batches(lines, Tokens(lines, syntax), first_target=2, colons=False)


def is_interaction_file(lines: Lines) -> bool:
    """A `.sif` file is read as a plain table if it has quoted fields."""
    if lines.file.suffix != "sif":
        return False
    rows = lines.first_rows(Syntax().comment_pattern)
    return not any(re.search(rb'(^|[\s,;|])"', row) for row in rows) and any(
        len(row.split()) > 2 for row in rows
    )


def _skip_header(lines: Lines, syntax: Syntax) -> None:
    lines.skip_while(syntax.comment_pattern + rb"|\s*\Z")
    lines.take()


def _guess_delimiter(sample: bytes) -> bytes | None:
    present = [mark for mark in (b",", b";", b"|") if mark in sample]
    if present:
        has_blanks = re.search(rb"[^\s,;|][ \t]+[^\s,;|]", sample)
        return present[0] if len(present) == 1 and not has_blanks and b"://" not in sample else None
    if b"\t" not in sample or re.fullmatch(rb"[\d\s:-]*", sample):
        return BLANKS
    tabbed = all(b"\t" in row or b" " not in row.strip() for row in sample.splitlines())
    return b"\t" if b" " not in sample or (tabbed and re.search(rb"\t.*\t", sample)) else None


def _batches(lines: Lines, tokens: Tokens, first_target: int, colons: bool) -> Batches:
    for piece in tokens:
        data, starts, ends = piece.labels.select(piece.firsts)
        heads = Spans(data, starts, ends - (colons & (data[ends - 1] == ord(":")) & (ends - starts > 1)))
        last_places = piece.places[piece.firsts + piece.lengths - 1]
        if piece.is_whole and (unfinished := (last_places > 0) & (last_places < first_target)).any():
            problem = (
                "has a relation without a target: mend the line, or pass --format edges for an edge list"
            )
            raise piece.fault(piece.firsts[unfinished.argmax()], problem)
        degrees = np.minimum(piece.lengths - 1, last_places - first_target + 1).clip(0)
        try:
            if not degrees.all():
                yield Vertices(as_column(heads.select(degrees == 0)))
            numbers = as_integers(heads)
            sources = select(
                heads if numbers is None else numbers, np.repeat(np.arange(len(degrees)), degrees)
            )
            yield from edge_batches(
                lines.file.options, sources, piece.labels.select(piece.places >= first_target)
            )
        except UnicodeDecodeError:
            raise piece.not_utf8() from None
