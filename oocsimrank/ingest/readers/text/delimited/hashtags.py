"""Whether a line such as `#tea,#cake` is an edge or a comment. With a blank after `#` it is a comment."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.sample import is_measure
from oocsimrank.ingest.readers.text.delimited.layout import Layout
from oocsimrank.ingest.readers.text.delimited.missing_values import SPREADSHEET_ERROR
from oocsimrank.ingest.readers.text.lines import BadLine
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax, split_rows

Fields = Sequence[str]
is_hashtag = re.compile(r"#[^\s#]").match
_HASHTAG_LINE = re.compile(rb"[\r\n](#[^\s#][^\r\n]*)")


class Verdict(NamedTuple):
    are_labels: bool
    certain: bool
    comments_above: int = 0
    """How many rows at the very top are comments even so."""


def judge(rows: Sequence[Fields], delimiter: bytes) -> Verdict:
    """`rows` are the first ones, split as if `#` could start a label."""
    top = next((index for index, row in enumerate(rows) if not is_hashtag(row[0])), len(rows))
    plain = [row for row in rows if not is_hashtag(row[0])]
    has_header = bool(plain) and _is_header(plain[0])
    body = plain[has_header:]
    width = Counter(map(_width, body or plain or rows)).most_common(1)[0][0]
    typed = [row for row in body[len(body) > 1 :] if _width(row) == width]  # the first may be a header
    measured = [bool(typed) and all(is_measure(row[index]) for row in typed) for index in range(width)]

    def fits(row: Fields) -> bool:
        return _width(row) == width > 1 and all(is_measure(row[i]) for i in range(2, width) if measured[i])

    above = max(
        (i + 1 for i in range(top) if has_header or not fits(rows[i]) or _is_header(rows[i])), default=0
    )
    tagged = [row for row in rows[above:] if is_hashtag(row[0]) and fits(row)]
    if any(is_hashtag(row[1]) for row in body if len(row) > 1 and fits(row)):
        return Verdict(True, True, above)
    if measured[0]:  # a spreadsheet's `#N/A` is then to be refused, and not skipped
        return Verdict(any(re.fullmatch(SPREADSHEET_ERROR, row[0].encode()) for row in rows), True)
    if any(is_hashtag(row[1]) for row in tagged) or (tagged and has_header and not body):
        return Verdict(True, True, above)
    labels = Counter(field for row in body + tagged for field in row[:2])
    if 2 * sum(row[0][1:] in labels for row in tagged) > len(tagged):
        return Verdict(False, False, above)  # edges that were commented out
    if any(labels[field] > 1 for row in tagged for field in row[:2]):
        return Verdict(delimiter != BLANKS or bool(body) or len(tagged) > 2, False, above)
    # Two words with a blank between them are as likely to be prose, and so is a lone first line.
    return Verdict(delimiter != BLANKS and (top - above != 1 or len(tagged) > 1), False, above)


def _width(row: Fields) -> int:
    """NetworkX's attributes count as one field."""
    return 3 if row[2:] and row[2].startswith("{") else len(row)


def _is_header(row: Fields) -> bool:
    names = [row[0].lstrip("#"), *row[1:]]
    return len(row) > 1 and bool(naming.named_ends(names) or all(map(naming.is_column_word, names[:2])))


def is_comment_after_all(line: bytes, fields: list[bytes], layout: Layout) -> bool:
    """Whether a row that does not fit the table is prose, and not an edge with a fault."""
    prose = len(fields) == 1 or layout.syntax.delimiter == BLANKS or b", " in line or layout.doubts_hashtags
    return layout.syntax.has_hashtags and line.lstrip().startswith(b"#") and prose


def find_doubt(block: bytes, layout: Layout) -> str | None:
    """A warning about the first line that starts with `#` and fits the table."""
    if b"#" not in block:
        return None
    syntax = layout.syntax.with_hashtags()
    for line in _HASHTAG_LINE.finditer(b"\n" + block):
        with contextlib.suppress(BadLine):
            for row in split_rows(line[1], syntax):
                if row.fields and len(row.fields) == layout.width:
                    return doubt(line[1], layout.syntax)
    return None


def doubt(line: bytes, syntax: Syntax) -> str:
    shown = f"has lines such as {line.decode(errors='replace')!r:.80}, which fit the table"
    if syntax.has_hashtags:
        return f"{shown} and are read as edges: pass --comment '#' if they are comments"
    return f"{shown} but are skipped as comments: pass --comment none if they are edges"
