"""Delimiters, quotes and comments, and the plain Python reading of rows that defines them.

The kernels and pyarrow are faster ways to the same fields.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers.text.lines import BINARY, LINE_END, BadLine, Lines
from oocsimrank.ingest.source import ReadOptions

BLANKS = b" "
"""The delimiter that stands for any run of spaces and tabs."""
OPEN_QUOTE = (
    "has a quote that is not closed where its field ends: close it, or pass --quote none if quotes are "
    "plain text in this file"
)
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_INVISIBLE = (b"\xc2\xa0", _BYTE_ORDER_MARK, b"\xe2\x80\x8b")  # with the no-break and the zero-width space
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": " ",
    "whitespace": " ",
}


@dataclass(frozen=True)
class Syntax:
    delimiter: bytes = BLANKS
    quote: bytes = b'"'
    """Empty if fields are never quoted."""
    comments: bytes = b"#"
    """Each of these bytes starts a comment line."""
    lone_comments: bytes = b"%"
    """These do so only before a blank or another of themselves, since `%20a` and `#tea` can be labels."""

    @property
    def has_hashtags(self) -> bool:
        """Whether a line such as `#tea,#cake` is a row, provided that it fits the table."""
        return b"#" in self.lone_comments

    def with_hashtags(self) -> "Syntax":
        return replace(self, comments=b"", lone_comments=b"#%")

    @property
    def comment_pattern(self) -> bytes:
        marks = [re.escape(bytes([mark])) for mark in self.comments + self.lone_comments]
        lone = [rb"%b(?![^ \t\r\n%b])" % (mark, mark) for mark in marks[len(self.comments) :]]
        return rb"[ \t]*(?:%b)" % (b"|".join(marks[: len(self.comments)] + lone) or b"(?!)")


class Row(NamedTuple):
    start: int
    end: int
    fields: list[bytes] | None
    """Trimmed. None for a comment."""
    has_stray_quote: bool = False


def asked_syntax(options: ReadOptions) -> Syntax:
    """The syntax as far as the options state it, and otherwise the usual one."""
    syntax = Syntax()
    if options.quote is not None:
        quote = "" if options.quote.lower() == "none" else options.quote
        if not re.fullmatch(r"[!-*/:-@\[-`{-~]?", quote):
            raise UsageError(
                f"{options.quote!r} cannot be a quote; pass one character such as \" or ', or none"
            )
        syntax = replace(syntax, quote=quote.encode())
    if options.comment is not None:
        marks = "" if options.comment.lower() == "none" else options.comment
        if not re.fullmatch(r"[!-/:-~]*", marks):
            raise UsageError(
                f"{options.comment!r} cannot start a comment; pass characters such as '#%', or none"
            )
        syntax = replace(syntax, comments=marks.encode(), lone_comments=b"")
    if options.delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(options.delimiter.lower(), options.delimiter).encode()
        if not delimiter or re.search(rb"[\r\n\0%b]" % re.escape(syntax.quote), delimiter):
            raise UsageError(
                f"{options.delimiter!r} cannot be a delimiter; pass one such as ',', ';', tab or space"
            )
        syntax = replace(syntax, delimiter=delimiter.strip(b" ") or BLANKS)
    return syntax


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
def _field_pattern(delimiter: bytes, quote: bytes) -> re.Pattern[bytes]:
    """Its groups are a quoted field's content, a bare field, and the line end if that follows."""
    if delimiter == BLANKS:
        pad, letter, separator = rb"[ \t]*+", rb"[^ \t\r\n]", rb"[ \t]++"
    else:
        separator = re.escape(delimiter)
        pad = rb" *+" if delimiter == b"\t" else rb"[ \t]*+"
        letter = rb"(?:(?!%b)[^\r\n])" % separator if len(delimiter) > 1 else rb"[^%b\r\n]" % separator
    parts = {b"letter": letter, b"q": re.escape(quote)}
    # `"Weird Al" Yankovic` is not a quoted field, but it is a label.
    bare = rb"(?!%(q)b)%(letter)b*+|%(q)b(?:(?!%(q)b)%(letter)b| )*+%(q)b%(letter)b*+" % parts
    field = rb"%(q)b((?:[^%(q)b]++|%(q)b%(q)b)*+)%(q)b" % parts + rb"|(%b)" % bare
    end = rb"(?:%b(\r\n|\r|\n|\Z)|%b%b)" % (pad, b"" if delimiter == BLANKS else pad, separator)
    return re.compile(rb"%b(?:%b)%b" % (pad, field if quote else rb"((?!))|(%b*+)" % letter, end))


def split_rows(block: bytes, syntax: Syntax, width: int = 0) -> Iterator[Row]:
    """The rows and comments of a block. Empty rows are left out.

    Tab-separated files are often written without quoting. Given their `width`, a quote is plain text
    where it would stay open or swallow fields, and the lines fit the table without it.
    """
    match_comment = re.compile(syntax.comment_pattern + rb"[^\r\n]*(?:\r\n|\r|\n|\Z)").match
    may_stray = bool(width and syntax.quote) and syntax.delimiter == b"\t"
    position = 0
    while position < len(block):
        start = position + 3 * block.startswith(_BYTE_ORDER_MARK, position)
        if comment := match_comment(block, start):
            position = comment.end()
            yield Row(start, position, None)
            continue
        fields, end, position = _split_row(block, start, syntax.delimiter, syntax.quote)
        if stray := may_stray and _has_stray_quote(block[start:end], fields, width):
            fields, end, position = _split_row(block, start, syntax.delimiter, b"")
        if block.find(b"\0", start, position) >= 0:
            raise BadLine(start, BINARY)
        if fields is None and not (syntax.has_hashtags and block.startswith(b"#", start)):
            raise BadLine(start, OPEN_QUOTE)
        if fields is None or any(fields):
            yield Row(start, end, fields, stray)


def split_line(line: bytes, syntax: Syntax, lines: Lines) -> list[bytes]:
    """The fields of the line that `lines` is at. Without a quote in it, they are not trimmed."""
    if not syntax.quote or syntax.quote not in line:
        return line.split(None if syntax.delimiter == BLANKS else syntax.delimiter)
    try:
        return next((row.fields or [] for row in split_rows(line, syntax)), [])
    except BadLine as fault:
        raise lines.error(line, fault.problem) from None


def _split_row(
    block: bytes, start: int, delimiter: bytes, quote: bytes
) -> tuple[list[bytes] | None, int, int]:
    """The fields, the row's end and the next row's start. With an open quote: None, and the line's end."""
    match_field = _field_pattern(delimiter, quote).match
    fields, position, line_end = [], start, None
    while line_end is None:
        if not (match := match_field(block, position)):
            found = LINE_END.search(block, start)
            return (None, *found.span()) if found else (None, len(block), len(block))
        quoted, bare, line_end = match.groups()
        fields.append(trim(bare if quoted is None else quoted.replace(2 * quote, quote)))
        position = match.end()
    return fields, position - len(line_end), position


def _has_stray_quote(row: bytes, fields: list[bytes] | None, width: int) -> bool:
    lines = row.splitlines()
    if fields is not None and len(fields) >= width and len(lines) <= 1:
        return False
    return bool(lines) and lines[0].count(b"\t") == lines[-1].count(b"\t") == width - 1
