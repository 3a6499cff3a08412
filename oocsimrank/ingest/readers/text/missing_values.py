"""Words in a file of numbered vertices: a missing value would become a hub, and a row of totals an edge."""

import re

import numpy as np

from oocsimrank.ingest.readers.text.layout import Layout
from oocsimrank.ingest.readers.text.lines import BadLine
from oocsimrank.ingest.readers.text.syntax import split_rows
from oocsimrank.ingest.source import Edges, TextColumn
from oocsimrank.runtime.sizes import KIB

_MISSING = re.compile(rb"(?i)nan|n/?a|null|none|<na>|\\N|-|-?inf(inity)?|#n/a|#[a-z/0]+[!?]")
_TOTALS = re.compile(rb'(?i)[\r\n]"?((?:grand )?totals?|sum):?"?[\t,;| ][^\r\n]*\s*\Z')
_REMEDY = "remove the line, or pass --format edges to take every label as typed"


def refuse_totals(last_block: bytes) -> None:
    if total := _TOTALS.search(last_block, max(0, len(last_block) - 4 * KIB)):
        raise BadLine(total.start(1), f"looks like a row of totals: {_REMEDY}")


def find_word(block: bytes, batches: list[Edges], layout: Layout) -> str:
    """A label that is not made of digits, if any. One that stands for a missing value is refused."""
    word = ""
    for column in (end for batch in batches for end in (batch.sources, batch.targets)):
        if not isinstance(column, TextColumn):
            continue
        text, offsets = column.text.tobytes(), column.offsets
        wordy = (column.text < ord("0")) | (column.text > ord("9"))
        rows = np.flatnonzero(np.logical_or.reduceat(wordy, offsets[:-1]))
        for row in rows[:1000].tolist():
            label = text[offsets[row] : offsets[row + 1]]
            if _MISSING.fullmatch(label):
                _refuse_missing(block, layout)
            if not word and not label.removeprefix(b"-").isdigit():
                word = label.decode()
    return word


def _refuse_missing(block: bytes, layout: Layout) -> None:
    for start, _, fields, _ in split_rows(block, layout.syntax, layout.width):
        if fields and any(
            _MISSING.fullmatch(field) for end in layout.columns[:2] for field in fields[end:][:1]
        ):
            raise BadLine(start, f"has a missing value where other lines have a number: {_REMEDY}")
