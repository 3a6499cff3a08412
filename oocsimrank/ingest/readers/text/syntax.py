"""Delimiters, quotes and comments, and the reading of rows that defines them, by Python's `csv`.

The kernels in `scanning` are a faster way to the same fields.
"""

import codecs
import csv
import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers.text.lines import BINARY, LONGEST_LINE, BadLine
from oocsimrank.ingest.source import ReadOptions

BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""
STAND_IN = "\x1f"
"""Takes the place of a delimiter of several bytes."""
TRIMMED = " \t\u00a0\ufeff\u200b"
OPEN_QUOTE = (
    "has a quote that is not closed where its field ends: close it, or pass --quote none if quotes are "
    "plain text in this file"
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
_DELIMITER_NAMES |= {"space": BLANKS, "whitespace": BLANKS}
_decoded = functools.partial(bytes.decode, errors="surrogateescape")

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))


@dataclass(frozen=True)
class Syntax:
    delimiter: str = BLANKS
    quote: str = '"'
    """Empty if fields are never quoted."""
    comments: str = "#"
    """Each of these starts a comment line."""
    lone_comments: str = "%"
    """These do so only before a blank or another of themselves, since `%20a` and `#tea` can be labels."""

    @property
    def has_hashtags(self) -> bool:
        """Whether a line such as `#tea,#cake` is a row, provided that it fits the table."""
        return "#" in self.lone_comments

    def with_hashtags(self) -> "Syntax":
        return replace(self, comments="", lone_comments="#%")

    @functools.cached_property
    def comment_pattern(self) -> bytes:
        lone = [rf"{mark}(?![^ \t\r\n{mark}])" for mark in map(re.escape, self.lone_comments)]
        return rf"[ \t]*(?:{'|'.join([*map(re.escape, self.comments), *lone]) or '(?!)'})".encode()


class Row(NamedTuple):
    line: int
    """The first of its lines in the block."""
    text: str
    fields: list[str]
    """Trimmed, and none for a comment. Bytes that are not UTF-8 are kept as surrogates."""
    has_stray_quote: bool = False

    @property
    def filled(self) -> list[str]:
        """The fields without the empty ones at the end."""
        return self.fields[: max(index for index, field in enumerate(self.fields) if field) + 1]


def asked_syntax(options: ReadOptions) -> Syntax:
    """The syntax as far as the options state it, and otherwise the usual one."""
    syntax = Syntax()
    if options.quote is not None:
        syntax = replace(syntax, quote="" if options.quote.lower() == "none" else options.quote)
        if not re.fullmatch(r"[!-*/:-@\[-`{-~]?", syntax.quote):
            raise UsageError(f"{options.quote!r} cannot be a quote; pass one punctuation mark, or none")
    if options.comment is not None:
        marks = "" if options.comment.lower() == "none" else options.comment
        if not re.fullmatch(r"[!-/:-~]*", marks):
            raise UsageError(f"{options.comment!r} cannot start a comment; pass marks such as '#%', or none")
        syntax = replace(syntax, comments=marks, lone_comments="")
    if options.delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(options.delimiter.lower(), options.delimiter)
        if not delimiter or set(delimiter) & set(f"\r\n\0{syntax.quote}"):
            raise UsageError(
                f"{options.delimiter!r} cannot be a delimiter; pass one such as ',', tab or space"
            )
        syntax = replace(syntax, delimiter=delimiter.strip(" ") or BLANKS)
    return syntax


def split_rows(block: bytes, syntax: Syntax, width: int = 0) -> Iterator[Row]:
    """The rows and comments of a block. Empty rows are left out.

    Tab-separated files are often written without quoting. Given their `width`, a quote is plain text
    where it would stay open or swallow fields, and the lines fit the table without it.
    """
    lines = block.splitlines(True)
    is_comment, number = re.compile(syntax.comment_pattern.decode()).match, 0
    while number < len(lines):
        lines[number] = lines[number].removeprefix(codecs.BOM_UTF8)  # of a part that was appended
        text, count, stray = _decoded(lines[number]).rstrip("\r\n"), 1, False
        if is_comment(text):
            yield Row(number, text, [])
            number += 1
            continue
        fields = (
            re.split("[ \t]+", text.strip(" \t"))
            if syntax.delimiter == BLANKS
            else text.split(syntax.delimiter)
        )
        if syntax.quote and syntax.quote in text:
            quoted, count = _parse_quoted(lines, number, syntax)
            if (
                syntax.delimiter == "\t"
                and len(fields) == width == lines[number + count - 1].count(b"\t") + 1
            ):
                stray = quoted is None or count > 1 or len(quoted) < width
            if quoted is not None and not stray:
                fields = quoted
            elif not any(
                field.lstrip()[:1] == syntax.quote and field.count(syntax.quote) % 2 for field in fields
            ):
                count, stray = 1, False  # `"Weird Al" Yankovic` is no quoted field, but it is a label
            elif stray or (syntax.has_hashtags and text.startswith("#")):
                count = 1
            else:
                raise BadLine(number, OPEN_QUOTE)
        if any(b"\0" in line for line in lines[number : number + count]):
            raise BadLine(number, BINARY)
        if any(fields := [field.strip(TRIMMED) for field in fields]):
            yield Row(number, text, fields, stray)
        number += count


def _parse_quoted(lines: list[bytes], first: int, syntax: Syntax) -> tuple[list[str] | None, int]:
    """The fields of the row that starts at a line, or None if it is no CSV, and its number of lines."""
    delimiter, blank = (
        syntax.delimiter if len(syntax.delimiter) == 1 else STAND_IN,
        syntax.delimiter == BLANKS,
    )
    padding = rf"(?<={re.escape(syntax.quote)}) +(?={re.escape(delimiter)}|[\r\n]|$)"
    for is_padded in (False, True)[: 2 - blank]:  # `csv` allows no blank between a quote and its delimiter
        rest = (_decoded(lines[number]) for number in range(first, len(lines)))
        rest = (line.replace("\t" if blank else syntax.delimiter, delimiter) for line in rest)
        reader = csv.reader(
            map(re.sub, itertools.repeat(padding), itertools.repeat(""), rest) if is_padded else rest,
            delimiter=delimiter,
            quotechar=syntax.quote,
            skipinitialspace=True,
            strict=True,
        )
        try:
            fields = [field.replace(delimiter, syntax.delimiter) for field in next(reader)]
        except csv.Error:
            continue
        return fields, reader.line_num
    return None, 1
