"""What stands above the first edge of a delimited file: titles, a header, or a line of sizes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.names import MAX_COLUMNS
from oocsimrank.ingest.readers.meaning.sample import Sample, is_integer, is_measure
from oocsimrank.ingest.readers.origin import Origin
from oocsimrank.ingest.readers.text.lines import BadLine
from oocsimrank.ingest.readers.text.sniffing import Opening, sample_rows
from oocsimrank.ingest.readers.text.syntax import BLANKS, Row

_MAX_TITLES = 10
_MIN_ROWS_FOR_CONTRAST = 5
"""With fewer rows, a first row that is unlike all the others may be so by chance."""


def find_header(
    opening: Opening, origin: Origin, lines_before: int
) -> tuple[list[str], Row | None, list[Row]]:
    """The names of the columns, the row that has them unless a comment does, and the rows below."""
    rows, options, first = opening.rows, origin.options, origin.shared.first
    if options.header is False:
        return [], None, rows
    if titles := _title_rows(rows, lines_before):
        origin.notes.append(f"lines above the header skipped: {rows[titles].line}")
        rows = rows[titles:]
    top, asked = rows[0].filled, options.columns or (options.earlier and options.earlier.columns) or ()
    is_expected = (first and sorted(top) == sorted(first.names)) or (asked and set(asked[:2]) <= set(top))
    named = bool(titles or is_expected) or looks_like_header(rows, opening.syntax.delimiter)
    if not named and (commented := _commented_names(opening, rows[0], asked)):
        origin.notes.append("the last comment above the rows is their header")
        return commented, None, rows
    if (
        named
        or options.header
        or (not first and any(not str(name).isdigit() for name in options.columns or ()))
    ):
        return _with_row_names(top if top[1:] else rows[0].fields, rows[1:], origin), rows[0], rows[1:]
    if named is None and not first:
        table = Sample((), [row.fields for row in rows], len(top))
        raise table.refusal(origin.name, "may start with a header or an edge", "pass --header or --no-header")
    return [], None, rows


def _title_rows(rows: Sequence[Row], lines_before: int) -> int:
    """How many rows stand above a header. A title has one cell, or another number of them than the table."""
    for index, row in enumerate(rows[1:_MAX_TITLES], 1):
        names, above, below = row.filled, rows[:index], rows[index + 1 :]
        is_named = naming.named_ends(names) or sum(map(naming.is_column_word, names[:MAX_COLUMNS])) > 1
        if not names[1:] or any(naming.named_ends(title.fields) or title.filled == names for title in above):
            continue
        if all(sum(map(bool, title.fields)) == 1 or len(title.filled) != len(names) for title in above):
            fits = all(len(each.fields) >= len(names) >= len(each.filled) for each in below[:3])
            if fits and (
                is_named
                or _is_above_measures(names, below)
                or naming.are_numbered(names[1:]) > bool(names[0])
            ):
                return index
        elif is_named and _is_above_measures(names, below) and not naming.is_column_word(rows[0].fields[0]):
            raise BadLine(
                row.line, f"looks like a header: pass --skip-lines {lines_before + row.line}, or --no-header"
            )
    return 0


def _columns(width: int, body: Sequence[Row]) -> list[list[str]]:
    return [
        [cell for row in body for cell in row.fields[i : i + 1] if cell]
        for i in range(min(width, MAX_COLUMNS))
    ]


def _is_above_measures(names: Sequence[str], body: Sequence[Row]) -> bool:
    """Whether a row has only words, and one of them stands above numbers."""
    has_numbers = any(column and all(map(is_measure, column)) for column in _columns(len(names), body))
    return has_numbers and not any(name and is_measure(name) for name in names)


def looks_like_header(rows: Sequence[Row], delimiter: str) -> bool | None:
    """Whether the first row names the columns. None if that cannot be told."""
    top, body = rows[0].filled, rows[1:]
    if len(top) > 2 and top[0] == "" and all(row.fields[0] for row in body):
        return True  # a data frame saved with its index
    if len(top) < 2 or (len(top) > 2 and naming.named_ends([row.fields[0] for row in rows[:2]])):
        return False  # the second case names rows, not columns
    columns = _columns(len(top), body)
    if top == list(map(str, range(len(top)))) and all(len(row.fields) == len(top) for row in body):
        # pandas numbers unnamed columns. Where an edge from 0 to 1 is real, the labels go on from there.
        unlike = [bool(column) and not any(map(is_integer, column)) for column in columns]
        apart = len(body) > 1 and not {"0", "1", "2"} & {*columns[0], *columns[1]}
        if any(unlike[:2]) or (delimiter != BLANKS and (any(unlike) or 1 < len(body) != len(top) - 1 > 2)):
            return True
        return None if any(unlike) or (apart and (len(top) > 2 or delimiter != BLANKS)) else False
    recurs = any({*top[:2]} & {*row.fields} for row in body if row.filled != top)
    if naming.named_ends(top) and not (recurs and len(top) == 2 and top != ["source", "target"]):
        return True
    if recurs or not body or any(field and is_measure(field) for field in top):
        return not body and all(map(naming.is_column_word, top))
    return _is_above_measures(top, body) or _words_are_names(top, columns, body)


def _words_are_names(top: list[str], columns: list[list[str]], body: Sequence[Row]) -> bool | None:
    """For a table of text throughout, in which the first row's ends do not recur."""
    if len({re.findall(r"[^\W\d_]*", label)[0] for label in (top[0], *columns[0])}) == 1:
        return False  # `user1 user2`, then `user3 user4`
    labels, words = columns[0] + columns[1], sum(map(naming.is_column_word, top))
    is_marked = re.compile(r"[\d/@.]|:\W").search
    unlike = [
        not is_marked(name) and all(map(is_marked, rest)) for name, rest in zip(top, columns, strict=False)
    ]
    is_default = naming.are_numbered(top) and re.match(r"(?i)(V|X|_c|f|item ?|col(umn)?_?)\d", top[0])
    if (
        is_default
        or (words >= 2 and not any(map(naming.is_column_word, labels)))
        or (all(unlike[:2]) and body[2:])
    ):
        return True
    counts = Counter(cell for column in (top, *columns) for cell in column)
    strangers = [all(counts[cell] < 2 for cell in cells) for cells in (top, *(row.fields for row in body))]
    stands_out = any(unlike) or (all(map(str.islower, top)) and not any(map(str.islower, labels)))
    stands_out |= strangers[0] and not any(strangers[1:]) and len(body) >= 4 * _MIN_ROWS_FOR_CONTRAST
    return None if words or (stands_out and len(body) >= _MIN_ROWS_FOR_CONTRAST) else False


def _with_row_names(names: list[str], rows: Sequence[Row], origin: Origin) -> list[str]:
    """A header one cell short lacks that of the row names, as R writes it, or that of a last column."""
    if not rows or any(len(row.filled) != len(names) + 1 for row in rows):
        return names
    firsts, seconds, thirds = map(set, _columns(3, rows))
    is_quoted = rows[0].text.startswith('"') and all(map(is_integer, firsts))  # R quotes even numbers there
    if len(firsts) == len(rows) and (is_quoted or (seconds & thirds and not seconds & firsts)):
        origin.notes.append("the first field of each row is its name, which the header has no cell for")
        return ["", *names]
    if origin.options.columns or len(rows) == 1:
        return [*names, ""] if origin.options.columns else names
    remedy = (
        "pass --columns 2,3 if the first field is the row's name, or --columns 1,2 if the last has no name"
    )
    table = Sample(names, [row.fields for row in rows], len(names))
    raise table.refusal(origin.name, "has one field more in each row than in its header", remedy)


def _commented_names(opening: Opening, top: Row, asked: Sequence[str | int]) -> list[str]:
    """A header written as the last comment, such as `# id source target`."""
    syntax = opening.syntax
    text = opening.comment.lstrip(f" \t{syntax.comments}{syntax.lone_comments}".encode())
    for delimiter in dict.fromkeys((syntax.delimiter, "\t", ",", BLANKS)):
        names = next((row.filled for row in sample_rows(text, replace(syntax, delimiter=delimiter))), [])
        if names[1:] and len(names) in (len(top.filled), len(top.fields)) and not any(map(is_measure, names)):
            known = all(naming.is_column_word(name) or len(name.rstrip("12")) == 1 for name in names)
            if known or (asked and set(asked) <= set(names)) or not (delimiter == BLANKS or b", " in text):
                return names
    return []


def declared_edges(rows: Sequence[Sequence[str]]) -> set[int]:
    """The numbers of edges that the first row gives, if it may be the graph's sizes."""
    top, body = rows[0], [row[:2] for row in rows[1:] if len(row) > 1]
    if len(body) < 3 or len(top) not in (2, 3) or not all(is_integer(c) for row in (top, *body) for c in row):
        return set()
    sizes, (sources, targets) = list(map(int, top)), ([int(row[end]) for row in body] for end in (0, 1))
    # A path or a tree that is listed from its last vertex down starts just like a line of sizes.
    descends = [sizes[0], *sources] == sorted([sizes[0], *sources], reverse=True)
    found = {sizes[1]} if sizes[0] >= max(*sources, *targets) and not descends else set()
    return found | {*sizes[2:]} if sizes[0] >= max(sources) and sizes[1] >= max(targets) else found
