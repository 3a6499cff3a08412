"""The start of a delimited file: its comments are passed, its syntax is settled and its first rows split."""

import re
from dataclasses import dataclass, replace

from oocsimrank.ingest.readers.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text import hashtags
from oocsimrank.ingest.readers.text.guessing import SampleRow, guess_delimiter, has_plain_quotes, sample_rows
from oocsimrank.ingest.readers.text.lines import BadLine, Lines, count_lines
from oocsimrank.ingest.readers.text.syntax import BLANKS, OPEN_QUOTE, Syntax, asked_syntax, split_rows

_EMPTY_ROW = rb"|[ \t,;|]*[\r\n]*\Z"


@dataclass(frozen=True)
class Opening:
    syntax: Syntax
    sample: bytes
    """Whole lines from where the stream stands."""
    rows: list[SampleRow]
    height: int | None
    """The number of rows in the file, if the sample is all of it."""
    comment: bytes
    """The last one above the rows."""
    doubts_hashtags: bool


def open_table(lines: Lines) -> Opening | None:
    """None for a file without rows."""
    file, options = lines.file, lines.file.options
    syntax, known = asked_syntax(options), options.delimiter is not None
    if hint := re.fullmatch(rb'"?sep=([^"\r\n])"?\s*', lines.peek()):  # as Excel reads and writes it
        syntax, known = syntax if known else replace(syntax, delimiter=hint[1]), True
        lines.take()
    comment = _skip_comments(lines, syntax.with_hashtags() if options.comment is None else syntax)
    sample, whole = lines.sample()
    if not sample and not lines.peek():
        return None
    syntax, doubts = _completed(syntax, sample, file, known), False
    if options.comment is None:
        rows = sample_rows(sample, syntax.with_hashtags())
        only_hashtags = all(hashtags.is_hashtag(row.fields[0]) for row in rows)
        verdict = _judge_hashtags(rows + sample_rows(sample, syntax) if only_hashtags else rows, syntax, file)
        syntax, doubts = syntax.with_hashtags() if verdict.are_labels else syntax, not verdict.certain
        if rows and hashtags.is_hashtag(rows[0].fields[0]):
            if doubts and not verdict.are_labels and rows[verdict.comments_above :]:
                _doubt_first_line(rows[verdict.comments_above], sample, syntax, file)
            above = sample[: rows[verdict.comments_above - 1].end] if verdict.comments_above else b""
            for _ in range(count_lines(above) + bool(above)):
                comment = lines.take()
            comment = _skip_comments(lines, syntax) or comment
            sample, whole = lines.sample()
            if not sample and not lines.peek():
                return None
            syntax = _completed(syntax, sample, file, known)
    if not (rows := sample_rows(sample, syntax)):
        raise _first_fault(sample, syntax).located(file.name, sample, lines.taken)
    height = len(rows) + (len(rows) == SAMPLE_ROWS) * len(sample[rows[-1].end :].strip().splitlines())
    return Opening(syntax, sample, rows, height if whole else None, comment, doubts)


def _skip_comments(lines: Lines, syntax: Syntax) -> bytes:
    return lines.skip_while(syntax.comment_pattern + _EMPTY_ROW)


def _completed(syntax: Syntax, sample: bytes, file: Input, has_delimiter: bool) -> Syntax:
    """With the quote and the delimiter that the options leave open."""
    first = file.shared.first_layout
    preferred = {"csv": b",", "tsv": b"\t"}.get(file.options.format or "")
    if first and first.syntax.delimiter != BLANKS:
        preferred = first.syntax.delimiter
    may_be_tabs = not has_delimiter or syntax.delimiter == b"\t"
    if file.options.quote is None and may_be_tabs and has_plain_quotes(sample, syntax):
        file.notes.append("quotes are read as plain text, since one is not closed")
        return replace(syntax, delimiter=b"\t", quote=b"")
    if has_delimiter:
        return syntax
    only_hashtags = file.options.comment is None and not sample_rows(sample, replace(syntax, quote=b""))
    delimiter = guess_delimiter(
        sample, syntax.with_hashtags() if only_hashtags else syntax, file.name, preferred
    )
    return replace(syntax, delimiter=delimiter)


def _judge_hashtags(rows: list[SampleRow], syntax: Syntax, file: Input) -> hashtags.Verdict:
    verdict = (
        hashtags.judge([row.fields for row in rows], syntax.delimiter)
        if rows
        else hashtags.Verdict(False, True)
    )
    first = file.shared.first_layout
    if first and first.syntax.has_hashtags and not first.doubts_hashtags:
        return verdict._replace(are_labels=True, certain=True)
    return verdict


def _doubt_first_line(row: SampleRow, sample: bytes, syntax: Syntax, file: Input) -> None:
    if hashtags.is_hashtag(row.fields[0]):
        file.warn("comments", hashtags.doubt(sample[row.start : row.end], syntax))


def _first_fault(sample: bytes, syntax: Syntax) -> BadLine:
    try:
        list(split_rows(sample, syntax))
    except BadLine as fault:
        return fault
    quoted = syntax.quote and syntax.quote in sample
    return BadLine(0, OPEN_QUOTE if quoted else "is no edge: mend or remove the line")
