"""What the rows of a delimited file look like, and the plain Python reading that defines them.

The kernels and pyarrow are faster ways to the same fields.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from oocsimrank.ingest.readers.text.lines import BINARY, BadLine

BLANKS = b" "
"""The delimiter that stands for any run of spaces and tabs."""
ANY_WIDTH = 1 << 30
COMMENT = rb"[ \t]*(?:#|%(?![^ \t%\r\n]))"
"""`%` needs a blank or another `%` after it, because a label may start with an escape such as `%20`."""
OPEN_QUOTE = "has a quote that is not closed where its field ends: close it, or double a quote that is text"
_INVISIBLE = (b"\xc2\xa0", b"\xef\xbb\xbf", b"\xe2\x80\x8b")  # no-break space, byte-order mark, zero width
_COMMENT_LINE = re.compile(COMMENT + rb"[^\r\n]*(?:\r\n|\r|\n|\Z)")


@dataclass(frozen=True)
class Layout:
    delimiter: bytes
    ends: tuple[int, int]
    width: int
    """The usual number of fields."""
    least: int
    most: int
    """Bounds on a row's fields. Empty ones at the end do not count towards `most`."""
    names: tuple[str, ...] = ()
    repeated_header: bytes = b""
    """A line that is skipped wherever it occurs, as it does in parts that were concatenated."""
    escaped: bool = False
    """The first rows have quoted fields that hold quotes or line breaks."""
    numeric: bool = False
    """The first rows mostly have integers at both ends."""
    possible_count: int | None = None
    """The number of edges, should the first row be a line of sizes rather than an edge."""

    def fault(self, fields: list[bytes]) -> str | None:
        """Why a row that is not empty is no edge."""
        filled = max(index for index, field in enumerate(fields) if field) + 1
        if len(fields) == 1:
            return "has one field, but an edge needs two: mend the line, or pass --delimiter or --skip-lines"
        if len(fields) < self.least or filled > self.most:
            problem = f"has {len(fields)} fields where {self.width} are expected: "
            if self.names or len(fields) <= max(self.ends):
                return problem + "mend the line, quote labels that hold the separator, or pass --delimiter"
            return problem + (
                "pass --columns 1,2 to ignore further fields, --format adjlist for adjacency lists, "
                "or --delimiter if the separator is another"
            )
        if not (fields[self.ends[0]] and fields[self.ends[1]]):
            return "has an empty source or target: mend or remove the line"
        return None


def trim(field: bytes) -> bytes:
    field = field.strip(b" \t")
    while not field.isascii():
        before = field
        for mark in _INVISIBLE:
            field = field.removeprefix(mark).removesuffix(mark).strip(b" \t")
        if field == before:
            break
    return field


@functools.cache
def _field_pattern(delimiter: bytes) -> re.Pattern[bytes]:
    if delimiter == BLANKS:
        pad, letter, separator = rb"[ \t]*+", rb"[^ \t\r\n]", rb"[ \t]++"
    else:
        separator = re.escape(delimiter)
        pad = rb" *+" if delimiter == b"\t" else rb"[ \t]*+"
        letter = rb"(?:(?!%b)[^\r\n])" % separator if len(delimiter) > 1 else rb"[^%b\r\n]" % separator
    # `"Weird Al" Yankovic` is not a quoted field, but it is a label.
    bare = rb'(?!")%b*+|"(?:(?!")%b| )*+"%b*+' % (letter, letter, letter)
    end = rb"(?:%b(\r\n|\r|\n|\Z)|%b%b)" % (pad, b"" if delimiter == BLANKS else pad, separator)
    return re.compile(rb'%b(?:"((?:[^"]++|"")*+)"|(%b))%b' % (pad, bare, end))


def split_rows(block: bytes, delimiter: bytes) -> Iterator[tuple[int, int, list[bytes] | None]]:
    """Where each row starts and ends, and its trimmed fields: None for a comment. Empty rows are left out."""
    match_field = _field_pattern(delimiter).match
    position = 0
    while position < len(block):
        start = position = position + 3 * block.startswith(_INVISIBLE[1], position)
        if comment := _COMMENT_LINE.match(block, position):
            position = comment.end()
            yield start, position, None
            continue
        fields, line_end = [], None
        while line_end is None:
            if not (match := match_field(block, position)):
                raise BadLine(start, OPEN_QUOTE)
            quoted, bare, line_end = match.groups()
            fields.append(trim(bare if quoted is None else quoted.replace(b'""', b'"')))
            position = match.end()
        if block.find(b"\0", start, position) >= 0:
            raise BadLine(start, BINARY)
        if any(fields):
            yield start, position - len(line_end), fields
