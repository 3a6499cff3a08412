"""What stands above the first edge of a delimited file: titles, a header, or a line of sizes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.sample import Finding, is_fraction, is_integer, is_measure
from oocsimrank.ingest.readers.origin import Origin
from oocsimrank.ingest.readers.text.delimited.guessing import SampleRow, sample_rows
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax

Fields = Sequence[str]
_MIN_ROWS_FOR_CONTRAST = 5
"""With fewer rows, a first row that is unlike all the others may be so by chance."""


def title_rows(rows: Sequence[SampleRow]) -> int:
    """How many rows stand above an unmistakable header."""
    named = next((index for index, row in enumerate(rows[:10]) if naming.named_ends(row.fields)), None)
    below = next((index for index, row in enumerate(rows[:10]) if len(row.filled) > 1), 0)
    if named is None and all(map(naming.is_column_word, rows[below].fields[:2])):
        return below
    return named or 0


def stands_alone(rows: Sequence[SampleRow]) -> bool:
    """Whether the first row is one cell above a table of even rows."""
    widths = [len(row.fields) for row in rows[1:] if len(row.filled) > 1]
    return len(rows[0].filled) == 1 and len(set(widths)) == 1 and len(widths) >= max(2, len(rows) - 2)


def is_title(row: SampleRow, header: SampleRow) -> bool:
    return sum(map(bool, row.fields)) == 1 or len(row.fields) > len(header.fields) + 1


def has_header(rows: Sequence[SampleRow], delimiter: bytes, origin: Origin) -> bool:
    first, body, options = rows[0].filled, [row.fields for row in rows[1:]], origin.options
    if options.header is not None:
        return options.header
    if any(isinstance(column, str) and not column.strip().isdigit() for column in options.columns or ()):
        return True
    if len(first) > 2 and first[0] == "" and all(row[0] for row in body):
        return True  # a data frame saved with its index
    if len(first) < 2 or (len(first) > 2 and naming.named_ends([row.fields[0] for row in rows[:2]])):
        return False  # the second case names rows, not columns
    if body and first == [str(index) for index in range(len(first))]:
        return _numbers_the_columns(len(first), body, delimiter, origin)
    recurs = any(set(first[:2]).intersection(row) for row in body if row[: len(first)] != first)
    if naming.named_ends(first) and not (recurs and len(first) == 2 and first != ["source", "target"]):
        return True
    if not body:
        return len(first) > 2 and all(map(naming.is_column_word, first))
    if recurs or any(field and is_measure(field) for field in first):
        return False
    return _words_are_names(first, body, origin.name)


def _columns(width: int, body: Sequence[Fields]) -> list[list[str]]:
    return [[row[index] for row in body if index < len(row) and row[index]] for index in range(width)]


def _numbers_the_columns(width: int, body: Sequence[Fields], delimiter: bytes, origin: Origin) -> bool:
    """Whether a first row `0,1` is the header that pandas gives to columns without names, or an edge."""
    if any(len(row) != width for row in body):
        return False
    columns = _columns(width, body)
    unlike = [bool(column) and not any(map(is_integer, column)) for column in columns]
    if any(unlike[:2]) or (any(unlike) and (delimiter != BLANKS or len(body) >= _MIN_ROWS_FOR_CONTRAST)):
        return True
    # Where an edge from 0 to 1 is real, the labels go on from there.
    apart = len(body) > 1 and not {"0", "1", "2"} & {*columns[0], *columns[1]}
    if width > 3 and len(body) != width - 1 and (apart or delimiter != BLANKS) and len(body) > 1:
        return True
    if apart and width > 2:
        origin.warn(
            "header", "starts with a row that seems to number its columns: pass --no-header if it is an edge"
        )
    elif apart and delimiter != BLANKS:
        origin.warn("header", "starts with `0,1`, read as an edge: pass --header if it numbers the columns")
    return apart and width > 2


def _words_are_names(first: Fields, body: Sequence[Fields], name: str) -> bool:
    columns = _columns(len(first), body)
    if any(column and all(map(is_measure, column)) for column in columns):
        return True
    stem = re.compile(r"[^\W\d_]*").findall
    if stem(first[0])[0] == stem(body[0][0])[0] == stem(body[-1][0])[0]:
        return False  # `user1 user2`, then `user3 user4`
    labels = [field for row in body for field in row[:2]]
    words = sum(map(naming.is_column_word, first))
    if words >= 2 and not any(map(naming.is_column_word, labels)):
        return True
    if naming.are_numbered(first) and re.match(r"(V|X|_c|f|col(umn)?_?)\d", first[0]):
        return True  # as R, Spark, Arrow and Polars name columns
    marked, enough = re.compile(r"[\d/@.:]").search, len(body) >= _MIN_ROWS_FOR_CONTRAST
    unlike = [
        enough and not marked(top) and all(map(marked, rest))
        for top, rest in zip(first, columns, strict=True)
    ]
    if all(unlike[:2]):
        return True
    only_lower = all(re.fullmatch(r"[a-z_]+\d?", field) for field in first) and not any(
        map(str.islower, labels)
    )
    if words or any(unlike) or (enough and only_lower):
        raise InputError(
            f"cannot tell whether the first row of {name} ({naming.listed(first)}) is a header or an edge: "
            "pass --header or --no-header"
        )
    return False


def with_row_names(names: list[str], rows: Sequence[SampleRow], sample: bytes, origin: Origin) -> list[str]:
    """A header one cell short lacks that of the row names, as R writes it, or that of a last column."""
    if not rows or any(len(row.filled) != len(names) + 1 for row in rows):
        return names
    firsts, lasts = [row.fields[0] for row in rows], [row.filled[-1] for row in rows]
    counts = firsts == [str(number) for number in range(1, len(rows) + 1)]
    # R quotes row names even where they are numbers, and a path's rows are counted by its sources too.
    quoted = sample.startswith(b'"', rows[0].start) and (counts or all(map(is_integer, firsts)))
    is_path = [row.fields[1] for row in rows[:-1]] == firsts[1:]
    targets = {row.fields[1] for row in rows}
    more_ends = not any(map(is_fraction, lasts)) or len(names) > 2
    shifted = bool(targets & {row.fields[2] for row in rows}) and not targets & set(firsts)
    if len(set(firsts)) == len(rows) and more_ends and (quoted or shifted or (counts and not is_path)):
        origin.notes.append("the first field of each row is its name, which the header has no cell for")
        return ["", *names]
    if origin.options.columns:
        return [*names, ""]
    if len(set(firsts)) < len(rows) or len(rows) == 1 or not more_ends:
        return names
    raise InputError(
        f"the rows of {origin.name} have one field more than its header: pass --columns 2,3 if the first "
        "field is the row's name, or else the numbers of the two columns with the ends"
    )


def commented_names(comment: bytes, rows: Sequence[SampleRow], syntax: Syntax, origin: Origin) -> list[str]:
    """A header written as the last comment, such as `# id source target`, if it is one."""
    options, width = origin.options, len(rows[0].filled)
    if options.header is False or naming.named_ends(rows[0].fields):
        return []
    text = comment.lstrip(b" \t" + syntax.comments + syntax.lone_comments)
    for delimiter in dict.fromkeys((syntax.delimiter, b"\t", b",", BLANKS)):
        header = sample_rows(text, replace(syntax, delimiter=delimiter))
        if (
            not header
            or len(names := header[0].filled) not in (width, len(rows[0].fields))
            or width < 2
            or any(map(is_measure, names))
        ):
            continue
        if options.columns and all(column in names for column in options.columns):
            return names
        may_be_prose = delimiter == BLANKS or b", " in text
        known = all(naming.is_column_word(name) or len(name.rstrip("12")) == 1 for name in names)
        if known or not may_be_prose:
            return names
    return []


def declared_sizes(rows: Sequence[Fields], line: int) -> dict[int, Finding]:
    """If the first row may give the graph's size: what to say, for each count of rows that confirms it."""
    top, body = rows[0], [row for row in rows[1:] if len(row) > 1]
    if (
        len(body) < 2
        or len(top) > 3
        or not all(map(is_integer, [*top, *(c for row in body for c in row[:2])]))
    ):
        return {}
    sizes, (sources, targets) = list(map(int, top)), ([int(row[end]) for row in body] for end in (0, 1))
    problem = f"starts with {' '.join(top)!r}, which matches its numbers of vertices and edges"
    finding = Finding(problem, f"pass --skip-lines {line}, or --no-header if that line is an edge")
    found = {}
    if len(sizes) > 1 and sizes[0] >= max(*sources, *targets):
        # A path or a tree that is listed from its last vertex down starts just like a line of sizes.
        descends = all(after <= before for before, after in pairwise([sizes[0], *sources]))
        found[sizes[1]] = finding._replace(certain=len(body) > 2 and not descends)
    if len(sizes) == 3 and sizes[0] >= max(sources) and sizes[1] >= max(targets):
        two_sided = finding.remedy.replace(",", " (and --bipartite if it gives two sides),", 1)
        found[sizes[2]] = finding if sizes[0] == sizes[1] else Finding(problem, two_sided, len(body) > 3)
    return found


def may_start_with_ends(names: Fields) -> bool:
    """Whether the first two of these columns can be the ends, as far as their names tell."""
    return not any(naming.is_attribute(name) or naming.is_id_of_a_row(name) for name in names[:2])
