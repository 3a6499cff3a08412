"""Words in a file of numbered vertices: a missing value would become a hub, and a row of totals an edge."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from oocsimrank.ingest.readers.text.delimited.layout import Layout
from oocsimrank.ingest.readers.text.lines import BadLine
from oocsimrank.ingest.readers.text.syntax import split_rows
from oocsimrank.ingest.readers.values.labels import text_columns
from oocsimrank.ingest.source import Edges, Vertices
from oocsimrank.runtime.sizes import KIB

_MISSING = re.compile(rb"(?i)nan|n/?a|null|none|<na>|\\N|-|-?inf(inity)?|#n/a|#[a-z/0]+[!?]")
SPREADSHEET_ERROR = rb"#(?:N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)"
_ERROR_LINE = re.compile(rb"(?<![^\r\n])(%b)[\t,;| ]" % SPREADSHEET_ERROR)
_TOTALS = re.compile(rb'(?i)[\r\n]"?((?:grand )?totals?|sum):?"?[\t,;| ][^\r\n]*\s*\Z')
_REMEDY = "remove the line, or pass --format edges to take every label as typed"
_MISSING_VALUE = f"has a missing value where other lines have a number: {_REMEDY}"
_MAX_WORDS = 1000
"""A block with more has text labels throughout, and looking at each in Python would be slow."""


def refuse_totals(last_block: bytes) -> None:
    if total := _TOTALS.search(last_block, max(0, len(last_block) - 4 * KIB)):
        raise BadLine(total.start(1), f"looks like a row of totals: {_REMEDY}")


def refuse_errors_as_comments(block: bytes) -> None:
    if error := _ERROR_LINE.search(block):
        raise BadLine(error.start(1), _MISSING_VALUE)


def find_word(block: bytes, batches: list[Edges], layout: Layout) -> str:
    """A label that is not made of digits, if any. One that stands for a missing value is refused."""
    found = list(words(batches))
    if any(map(_MISSING.fullmatch, found)):
        _refuse_missing(block, layout)
    return found[0].decode() if found else ""


def words(batches: Iterable[Edges | Vertices]) -> Iterator[bytes]:
    """The first labels of each column that are not integers."""
    for column in (column for batch in batches for column in text_columns(batch)):
        text, offsets = column.text.tobytes(), column.offsets
        wordy = (column.text < ord("0")) | (column.text > ord("9"))
        rows = np.flatnonzero(np.logical_or.reduceat(wordy, offsets[:-1]))[:_MAX_WORDS].tolist()
        labels = (text[offsets[row] : offsets[row + 1]] for row in rows)
        yield from (label for label in labels if not label.removeprefix(b"-").isdigit())


def word_warning(word: str) -> str:
    return (
        f"has the label {word!r:.60} among numbered vertices, which makes them text: check "
        "that it is a vertex"
    )


def _refuse_missing(block: bytes, layout: Layout) -> None:
    for start, _, fields, _ in split_rows(block, layout.syntax, layout.width):
        if fields and any(
            _MISSING.fullmatch(field) for end in layout.columns[:2] for field in fields[end:][:1]
        ):
            raise BadLine(start, _MISSING_VALUE)
