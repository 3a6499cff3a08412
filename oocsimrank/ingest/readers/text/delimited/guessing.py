"""The syntax of a delimited file from its first rows. A guess that is not safe is a refusal."""

import contextlib
import itertools
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.sample import SAMPLE_ROWS, is_integer, is_measure
from oocsimrank.ingest.readers.text.lines import BadLine
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax, split_rows

_DELIMITERS = (b"\t", b";", b"|", b",", b"::", BLANKS)


@dataclass(frozen=True)
class SampleRow:
    start: int
    end: int
    fields: list[str]

    @property
    def filled(self) -> list[str]:
        """The fields without the empty ones at the end."""
        return self.fields[: max(index for index, field in enumerate(self.fields) if field) + 1]


class _Merit(NamedTuple):
    """What speaks for a delimiter, the weightiest first."""

    splits_most_rows: bool
    is_preferred: bool
    finds_a_header: bool
    is_tab_in_every_row: bool
    leaves_integers: bool
    splits_nearly_all_rows: bool
    leaves_even_rows: bool
    is_no_blank: bool
    is_not_in_prose: bool


def sample_rows(sample: bytes, syntax: Syntax) -> list[SampleRow]:
    rows = []
    with contextlib.suppress(BadLine):  # reading proper reports it
        filled = (row for row in split_rows(sample, syntax) if row.fields)
        for start, end, fields, _ in itertools.islice(filled, SAMPLE_ROWS):
            rows.append(SampleRow(start, end, [field.decode(errors="replace") for field in fields or ()]))
    return rows


def has_plain_quotes(sample: bytes, syntax: Syntax) -> bool:
    """Whether this is a tab-separated table, line by line, in which a quote opens and does not close."""
    if b'"' not in sample or b"\t" not in sample:
        return False
    lines = [
        line for line in sample.splitlines() if line.strip() and not re.match(syntax.comment_pattern, line)
    ]
    if len({line.count(b"\t") for line in lines}) != 1 or b"\t" not in lines[0]:
        return False
    fields = [field for line in lines for field in line.split(b"\t")]
    quoted = [field for field in fields if field.startswith(b'"')]
    enclosed = sum(len(field) > 1 and field.endswith(b'"') for field in quoted)
    is_other_table = all(re.search(rb'"[,;|]|[,;|]"', line) for line in lines)
    return (
        any(field.count(b'"') % 2 for field in quoted) and 2 * enclosed < len(fields) and not is_other_table
    )


def guess_delimiter(sample: bytes, syntax: Syntax, name: str, preferred: bytes | None) -> bytes:
    """The separator that splits the most rows, and into the most plausible fields."""

    def rows_with(delimiter: bytes) -> list[SampleRow]:
        return sample_rows(sample, replace(syntax, delimiter=delimiter))

    if preferred and all(len(row.fields) > 1 for row in rows_with(preferred)):
        return preferred
    if preferred != b"\t" and _are_numbers_between_blanks(sample, rows_with(BLANKS)):
        return BLANKS
    merits = {}
    for delimiter in _DELIMITERS:
        rows = rows_with(delimiter) if delimiter in sample or delimiter == BLANKS else []
        if any(len(row.fields) > 1 for row in rows):
            merits[delimiter] = _merit(sample, rows, delimiter, preferred)
    if not merits and syntax.quote:  # so that an open quote in the first row is reported as one
        return guess_delimiter(sample, replace(syntax, quote=b""), name, preferred)
    best = [delimiter for delimiter, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]].splits_most_rows:
        raise InputError(
            f"the fields of {name} could be separated by {best[0].decode()!r} or by {best[1].decode()!r}: "
            "pass --delimiter with the right one"
        )
    return best[0] if best else BLANKS


def _are_numbers_between_blanks(sample: bytes, rows: list[SampleRow]) -> bool:
    """Then spaces and tabs may be mixed, unless tabs mark empty cells or keep the names in a header whole."""
    if not rows or any(len(row.fields) < 2 for row in rows) or re.search(rb"(?m)^\t|\t *\t", sample):
        return False
    top, body = rows[0].fields, [row.fields for row in rows[1:] or rows]
    if not all(is_integer(row[0]) and is_integer(row[1]) for row in body):
        return False
    numeric = all(is_measure(field) and " " not in field for row in body for field in row)
    header_fits = len(top) == len(body[0]) or b"\t" not in sample[: rows[0].end]
    return numeric and header_fits and not naming.named_ends(top)


def _merit(sample: bytes, rows: list[SampleRow], delimiter: bytes, preferred: bytes | None) -> _Merit:
    split = [row.fields for row in rows if len(row.fields) > 1]
    body, most_rows, blank = split[1:] or split, 2 * len(split) >= len(rows), delimiter == BLANKS
    if blank:  # blanks are also inside names, so they count only where they leave clean numbers
        integers = all(is_integer(fields[0]) and is_integer(fields[1]) for fields in body)
    else:
        integers = 2 * sum(sum(map(bool, map(is_integer, fields))) >= 2 for fields in body) > len(body)
    clean = (fields for fields in split[:10] if not re.search("[\t;|,]", "".join(fields)))
    return _Merit(
        splits_most_rows=most_rows,
        is_preferred=most_rows and delimiter == preferred,
        finds_a_header=not blank and any(map(naming.named_ends, clean)),
        is_tab_in_every_row=len(split) == len(rows) and delimiter == b"\t",
        leaves_integers=integers,
        splits_nearly_all_rows=not blank and 10 * len(split) >= 9 * len(rows),
        leaves_even_rows=len({len(fields) for fields in body}) == 1 and len(split) == len(rows),
        is_no_blank=not blank,
        is_not_in_prose=delimiter != b"," or sample.count(b",") != sample.count(b", "),
    )
