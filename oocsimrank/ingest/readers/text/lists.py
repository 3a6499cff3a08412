"""Lines that are lists: a vertex and its targets in several spellings, Cytoscape's SIF, and baskets."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.sample import is_time
from oocsimrank.ingest.readers.origin import ONE_SIDE, Batches
from oocsimrank.ingest.readers.text.blocks import word_warning
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.list_syntax import keyed_lists, plain_delimiter, valued_lists
from oocsimrank.ingest.readers.text.sniffing import take_delimiter_line
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax, asked_syntax
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES, Piece, Tokens
from oocsimrank.ingest.readers.values.labels import (
    Spans,
    as_column,
    as_integers,
    edge_batches,
    select,
    words_among,
)
from oocsimrank.ingest.source import Vertices


def refuse_lists(lines: Lines) -> None:
    """Refuse an edge list whose second field is a list. Labels that merely hold a comma are none."""
    options, syntax = lines.file.options, asked_syntax(lines.file.options)
    rows = _first_rows(lines, syntax)
    is_stated = options.columns or (options.delimiter is not None and syntax.delimiter not in "\t ")
    if is_stated or options.holds_queries or not rows:
        return
    names = [name.strip('"') for name in re.split(r"[\t,;| ]+", rows[0])]
    numbers_below = len(rows) > 1 and not re.search(r"\d", rows[0]) and rows[1][0].isdigit()
    header = bool(options.header or numbers_below or (len(names) == 2 and naming.is_column_word(names[0])))
    more = " --header" * header + " without --delimiter" * (options.delimiter is not None)
    _refuse_values(rows[header:], lines, more, "--columns 1,2")
    if keyed_lists(rows[header:], on_evidence=True):
        raise InputError(
            f"{lines.file.name} seems to list targets after a key, as in {rows[header]!r:.80}: "
            f"pass --format adjlist{more}; or pass --columns 1,2 if the second field is one label"
        )


def _refuse_values(rows: Sequence[str], lines: Lines, more: str, overrule: str) -> None:
    if valued := valued_lists(rows, on_evidence=True):
        sides = " --bipartite" * all(map(is_time, valued[2]))  # a history of what each user did
        raise InputError(
            f"{lines.file.name} seems to list targets that each have a number, as in {rows[0]!r:.80}: pass "
            f"--format valued-adjlist{sides}{more}, where --bipartite says that keys and targets are two "
            f"kinds of thing; or pass {overrule} if the numbers are part of the labels"
        )


def read_adjacency_lists(lines: Lines) -> Batches:
    """Each line is a vertex, which may end in a colon, and then the vertices it links to."""
    file, (syntax, rows), pads = lines.file, _open(lines, "adjacency lists"), ""
    if rows and rows[0] in ("AdjacencyGraph", "WeightedAdjacencyGraph"):
        raise InputError(f"{file.name} is in Ligra's format, which is not read: export it as an edge list")
    if file.options.delimiter is None:
        _refuse_values(rows, lines, "", "--delimiter with every character that separates labels")
        plain = plain_delimiter(rows)
        delimiter, pads = keyed_lists(rows, on_evidence=plain is not None) or (plain, "")
        syntax = _with_delimiter(syntax, delimiter, lines)
    separators = re.escape(syntax.delimiter)
    colons = bool(rows) and all(
        re.match(rf"[^{separators}]*:(?![^\s{separators}])", row) for row in rows[:-1] or rows
    )
    file.offer_weights(None)
    labels = re.findall(r"[^\s,;|:\[\]]+", "\n".join(rows))
    is_numbered = 3 * sum(map(str.isdigit, labels)) > 2 * len(labels)
    file.notes += [ONE_SIDE] * (is_numbered and file.options.bipartite is None)
    return _batches(lines, Tokens(lines, syntax, pads), 1, colons=colons, is_numbered=is_numbered)


def read_valued_lists(lines: Lines) -> Batches:
    """Each line is a vertex, and then targets that each have a number, as in `a b:2 c:1`."""
    file, (syntax, rows) = lines.file, _open(lines, "adjacency lists with a number for each target")
    separators, pads, values = valued_lists(rows, on_evidence=False) or (plain_delimiter(rows), "", [])
    syntax = syntax if file.options.delimiter else _with_delimiter(syntax, separators, lines)
    are_times = bool(values) and all(map(is_time, values))
    if are_times and file.options.weighted:
        raise InputError(f"the numbers in {file.name} are times, and no weights: pass --count-rows instead")
    file.offer_weights(None if are_times else "the numbers after the targets")
    return _batches(lines, Tokens(lines, syntax, pads, pairs_from=1), 1, has_values=True)


def read_interactions(lines: Lines) -> Batches:
    """Each line is a vertex, then a relation and its targets. Tabs separate them if there are any."""
    file, (syntax, rows) = (
        lines.file,
        _open(lines, "SIF, from the first label of a row to those after the relation"),
    )
    if file.options.delimiter is None:
        marks = [mark for mark in ",;|" if rows and all(row.count(mark) > 1 for row in rows)]
        syntax = replace(syntax, delimiter="\t" if "\t" in "".join(rows) else [*marks, BLANKS][0])
    top = [name.strip('"') for row in rows[:1] for name in row.split(syntax.delimiter)]
    named = len(top) == 3 and (naming.named_ends(top) or all(map(naming.is_column_word, top[::2])))
    if file.options.header is None and named and top[1] not in "".join(rows[1:]):
        _skip_header(lines, syntax)
    file.offer_weights(None)
    return _batches(lines, Tokens(lines, syntax), 2)


def is_interaction_file(lines: Lines) -> bool:
    return lines.file.suffix == "sif" and any(len(row.split()) > 2 for row in _first_rows(lines, Syntax()))


def read_baskets(lines: Lines) -> Batches:
    """Each line is a basket, numbered from 1, and its items. An empty line keeps its number."""
    file, (syntax, rows) = lines.file, _open(lines, "baskets, with a line of items for each")
    if file.options.bipartite is False:
        raise UsageError("baskets and their items are two sides: leave --bipartite out")
    text = re.sub(r'"[^"]*"', "", "\n".join(rows))
    if file.options.delimiter is None:
        mark = max(",;|", key=text.count)
        syntax = replace(syntax, delimiter="\t" if "\t" in text else mark if mark in text else BLANKS)
    if file.options.header is None and rows and re.match(r'(?i)"?(item|product)(s?"?$|[ _]?[01]\b)', rows[0]):
        _skip_header(lines, syntax)
    file.take_two_sides()
    file.sides = "basket", "item"
    file.offer_weights(None)

    def batches() -> Batches:
        for piece in Tokens(lines, syntax):
            items = piece.places >= 0
            try:
                yield from edge_batches(file.options, piece.rows[items] + 1, piece.labels.select(items))
            except UnicodeDecodeError:
                raise piece.not_utf8() from None

    return batches()


def _first_rows(lines: Lines, syntax: Syntax) -> list[str]:
    return [row.decode(errors="replace").strip() for row in lines.first_rows(syntax.comment_pattern)]


def _open(lines: Lines, what: str) -> tuple[Syntax, list[str]]:
    take_delimiter_line(lines)
    file, syntax = lines.file, asked_syntax(lines.file.options)
    if not syntax.delimiter.isascii():
        raise UsageError("the delimiters of lists must be ASCII characters")
    if file.options.comment is None and any(
        re.search(r"[\s,;|]#\w", row) for row in _first_rows(lines, syntax)
    ):
        syntax = syntax.with_hashtags()
    if file.options.header:
        _skip_header(lines, syntax)
    file.reserved_bytes += RESERVED_BYTES
    file.notes.append(f"read as {what}")
    return syntax, _first_rows(lines, syntax)


def _with_delimiter(syntax: Syntax, delimiter: str | None, lines: Lines) -> Syntax:
    if not delimiter:
        raise lines.error(
            "does not show what separates its labels: pass --delimiter with every such character"
        )
    return replace(syntax, delimiter=delimiter)


def _skip_header(lines: Lines, syntax: Syntax) -> None:
    lines.skip_while(syntax.comment_pattern + rb"|\s*\Z")
    lines.take()


def _batches(
    lines: Lines,
    tokens: Tokens,
    first_target: int,
    colons: bool = False,
    has_values: bool = False,
    is_numbered: bool = False,
) -> Batches:
    file = lines.file
    for piece in tokens:
        data, starts, ends = piece.labels.select(piece.firsts)
        heads = Spans(data, starts, ends - (colons & (data[ends - 1] == ord(":")) & (ends - starts > 1)))
        is_target, weights = piece.places >= first_target, None
        last_places = piece.places[piece.firsts + piece.lengths - 1]
        unfinished = (last_places > 0) & (last_places % 2 == 1 if has_values else last_places < first_target)
        if piece.is_whole and unfinished.any():
            lack = "a target without a number" if has_values else "a relation without a target"
            raise piece.fault(
                piece.firsts[unfinished.argmax()], f"has {lack}: mend it, or pass another --format"
            )
        if has_values:
            is_target, weights = _split_values(piece, is_target)
        degrees = np.add.reduceat(is_target, piece.firsts, dtype=np.int64)
        try:
            if not degrees.all():
                yield Vertices(as_column(heads.select(degrees == 0)))
            numbers = as_integers(heads)
            sources = select(
                heads if numbers is None else numbers, np.repeat(np.arange(len(degrees)), degrees)
            )
            for batch in edge_batches(file.options, sources, piece.labels.select(is_target), weights):
                if is_numbered and (word := next(words_among(batch), None)):
                    file.warn("words", word_warning(word))
                yield batch
        except UnicodeDecodeError:
            raise piece.not_utf8() from None


def _split_values(piece: Piece, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the listed labels are targets, and the number after each."""
    is_value = listed & (piece.places % 2 == 0)
    if (wrong := np.isnan(piece.numbers(is_value))).any():
        raise piece.fault(
            np.flatnonzero(is_value)[wrong.argmax()], "has a word where a number is due: mend it"
        )
    return listed & ~is_value, piece.weights(is_value)
