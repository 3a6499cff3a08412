"""The layout of a delimited file from its first rows. A guess that is not safe is a refusal."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers import names as naming
from oocsimrank.ingest.readers.text.layout import ANY_WIDTH, BLANKS, Layout, split_rows
from oocsimrank.ingest.readers.text.lines import BadLine
from oocsimrank.ingest.source import ReadOptions

SAMPLE_ROWS = 200
_DELIMITERS = (b"\t", b";", b"|", b",", b"::", BLANKS)
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": " ",
    "whitespace": " ",
}
_INTEGER = re.compile(r"[-+]?\d+").fullmatch
_FRACTION = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.?\d*[eE][-+]?\d+)").fullmatch
_MEASURE = re.compile(
    r"[-+$€£(]?\.?\d[\d.,:/TZeE +-]*[%)]?|(?i:nan|-?inf|true|false|null|none|n/?a)|-|\{.*|"
).fullmatch
"""What a weight, a date or NetworkX's attributes look like."""


@dataclass(frozen=True)
class Row:
    start: int
    end: int
    fields: list[str]


def sample_rows(sample: bytes, delimiter: bytes) -> list[Row]:
    rows = []
    with contextlib.suppress(BadLine):  # reading proper reports it
        for start, end, fields in itertools.islice(split_rows(sample, delimiter), SAMPLE_ROWS):
            if fields:
                rows.append(Row(start, end, [field.decode(errors="replace") for field in fields]))
    return rows


def filled(row: Row) -> int:
    return max(index for index, field in enumerate(row.fields) if field) + 1


def asked_delimiter(options: ReadOptions) -> bytes | None:
    if options.delimiter is None:
        return None
    delimiter = _DELIMITER_NAMES.get(options.delimiter.lower(), options.delimiter)
    if not delimiter or re.search(r'["\r\n\0]', delimiter):
        raise UsageError(
            f"{options.delimiter!r} cannot be a delimiter; pass one such as ',', ';', tab or space"
        )
    return (delimiter.strip(" ") or " ").encode()


def guess_delimiter(sample: bytes, name: str, preferred: bytes | None) -> bytes:
    """The separator that splits the most rows, and into the most plausible fields."""
    if preferred and all(len(row.fields) > 1 for row in sample_rows(sample, preferred)):
        return preferred
    merits = {}
    for delimiter in _DELIMITERS:
        if delimiter not in sample and delimiter != BLANKS:
            continue
        rows = sample_rows(sample, delimiter)
        split = [row.fields for row in rows if len(row.fields) > 1]
        if not split:
            continue
        body = split[1:] or split
        numeric = [all(_MEASURE(field) and " " not in field for field in fields) for fields in body]
        integers = 2 * sum(sum(map(bool, map(_INTEGER, fields))) >= 2 for fields in body) > len(body)
        if delimiter == BLANKS:
            # Blanks are also inside names, so they win only where they leave clean numbers.
            integers = all(_INTEGER(fields[0]) and _INTEGER(fields[1]) for fields in body)
            if integers and all(numeric) and not re.search(rb"(?m)^\t|\t *\t", sample):
                header_fits = len(split[0]) == len(body[0]) or b"\t" not in sample[: rows[0].end]
                if (
                    header_fits
                    and len(split) == len(rows)
                    and not naming.named_ends(split[0])
                    and preferred != b"\t"
                ):
                    return BLANKS
        most_rows = 2 * len(split) >= len(rows)
        header = any(
            naming.named_ends(fields) for fields in split[:10] if not re.search("[\t;|,]", "".join(fields))
        )
        even = len({len(fields) for fields in body}) == 1 and len(split) == len(rows)
        in_prose = delimiter == b"," and sample.count(b",") == sample.count(b", ")
        merits[delimiter] = (
            most_rows,
            most_rows and delimiter == preferred,
            header and delimiter != BLANKS,
            len(split) == len(rows) and delimiter == b"\t",
            integers,
            delimiter != BLANKS and 10 * len(split) >= 9 * len(rows),
            even,
            delimiter != BLANKS,
            not in_prose,
        )
    best = [delimiter for delimiter, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]][0]:
        raise InputError(
            f"the fields of {name} could be separated by {best[0].decode()!r} or by {best[1].decode()!r}: "
            "pass --delimiter with the right one"
        )
    return best[0] if best else BLANKS


def title_rows(rows: Sequence[Row]) -> int:
    """How many rows stand above an unmistakable header."""
    for index, row in enumerate(rows[:10]):
        if naming.named_ends(row.fields):
            return index
    return 0


def has_header(rows: Sequence[Row], options: ReadOptions, name: str) -> bool:
    first, body = rows[0].fields[: filled(rows[0])], [row.fields for row in rows[1:]]
    if options.header is not None:
        return options.header
    if any(isinstance(column, str) and not column.strip().isdigit() for column in options.columns or ()):
        return True
    if len(first) > 2 and first[0] == "" and all(row[0].isdigit() for row in body):
        return True  # a data frame saved with its index
    if len(first) < 2:
        return False
    recurs = any(set(first[:2]).intersection(row) for row in body if row[: len(first)] != first)
    if naming.named_ends(first) and not (recurs and len(first) == 2 and first != ["source", "target"]):
        return True
    if recurs or not body or any(field and _MEASURE(field) for field in first):
        return False
    columns = [
        [row[index] for row in body if row[index : index + 1] not in ([], [""])]
        for index in range(len(first))
    ]
    if any(column and all(map(_MEASURE, column)) for column in columns):
        return True
    stem = re.compile(r"[^\W\d_]*").findall
    if stem(first[0])[0] == stem(body[0][0])[0] == stem(body[-1][0])[0]:
        return False  # `user1 user2`, then `user3 user4`
    words = sum(map(naming.is_column_word, first))
    marked = re.compile(r"[\d/@.:]").search
    unlike = [
        not marked(top) and all(map(marked, column)) for top, column in zip(first, columns, strict=True)
    ]
    if words >= 2 and not any(naming.is_column_word(field) for row in body for field in row[:2]):
        return True
    if len(body) >= 5 and all(unlike[:2]):
        return True
    lower = [bool(re.fullmatch(r"[a-z_]+\d?", field)) for field in first]
    only_lower = (
        all(lower) and len(body) >= 5 and not any(field.islower() for row in body for field in row[:2])
    )
    if words or only_lower or (len(body) >= 5 and any(unlike)):
        raise InputError(
            f"cannot tell whether the first row of {name} ({naming.listed(first)}) is a header or an edge: "
            "pass --header or --no-header"
        )
    return False


def named_layout(
    names: Sequence[str], body: Sequence[Row], delimiter: bytes, options: ReadOptions, name: str
) -> Layout:
    fractional = [
        index
        for index in range(len(names))
        if body and all(_FRACTION(field) for row in body for field in row.fields[index : index + 1])
    ]
    ends = naming.choose_ends(names, options, name, fractional)
    width = len(names)
    # With blanks between the fields, a missing one shifts the rest.
    least = width if delimiter == BLANKS else max(ends) + 1
    return Layout(delimiter, ends, width, least, width, tuple(names))


def unnamed_layout(rows: Sequence[Row], delimiter: bytes, options: ReadOptions, name: str) -> Layout:
    width = max(2, Counter(map(filled, rows)).most_common(1)[0][0])
    if options.columns:
        ends = naming.asked_ends((), max(2, *map(filled, rows)), options, name)
        return Layout(delimiter, ends, max(width, max(ends) + 1), max(ends) + 1, ANY_WIDTH)
    layout = Layout(delimiter, (0, 1), width, width, width)
    if delimiter == BLANKS and all(row.fields[2:] and row.fields[2].startswith("{") for row in rows):
        return replace(layout, width=3, least=3, most=ANY_WIDTH)
    extras = [field for row in rows for field in row.fields[2:] if field]
    if extras and all(_FRACTION(field) or field[0] == "{" for field in extras):
        return replace(layout, least=2, most=max(map(filled, rows)))  # weights on some rows only
    if delimiter != BLANKS and len({len(row.fields) for row in rows}) == 1 and all(map(_MEASURE, extras)):
        width = max(2, *map(filled, rows))  # empty cells
        layout = replace(layout, width=width, least=width, most=len(rows[0].fields))
    table = [row.fields for row in rows if filled(row) == width]
    if width > 2 and not _first_two_are_ends(table):
        raise InputError(
            f"cannot tell which columns of {name} are the ends of an edge; its first row has "
            f"{naming.listed(rows[0].fields)}: pass --columns SRC,DST with two names or numbers from 1"
            + (", or --format adjlist for adjacency lists" if delimiter == BLANKS else "")
        )
    return layout


def _first_two_are_ends(table: list[list[str]]) -> bool:
    first, second, third = (all(_INTEGER(row[index]) for row in table) for index in range(3))
    if first and third and not second:
        return False  # `1 knows 2`, `1 -> 2`
    if first and second and third and len(table) >= 50:
        counts_rows = all(
            int(row[0]) == int(table[0][0]) + index for index, row in enumerate(table) if len(row[0]) < 20
        )
        ids = {row[1] for row in table} | {row[2] for row in table}
        if counts_rows and len({row[2] for row in table}) > 20 and len(ids) > 20:
            return False  # row numbers, then the ends
    return (first and second) or all(_MEASURE(field) for row in table for field in row[2:])


def numeric_rows(rows: Sequence[Row], layout: Layout) -> list[bool]:
    return [all(_INTEGER(row.fields[end]) for end in layout.ends) for row in rows]


def number_notes(rows: Sequence[Row], layout: Layout) -> list[str]:
    labels = [field for row in rows for end in layout.ends for field in row.fields[end : end + 1]]
    odd = next((label for label in labels if _FRACTION(label)), None)
    if odd and all(_FRACTION(label) or _INTEGER(label) for label in labels):
        return [f"labels such as {odd!r} are not plain integers, so all labels are text: 1.0 and 1 differ"]
    return []
