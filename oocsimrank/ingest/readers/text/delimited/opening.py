"""The start of a delimited file: its comments are passed, its syntax is settled and its first rows split."""

import re
from dataclasses import dataclass, replace

from oocsimrank.ingest.readers.choice.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text.delimited import hashtags
from oocsimrank.ingest.readers.text.delimited.guessing import (
    SampleRow,
    guess_delimiter,
    has_plain_quotes,
    sample_rows,
)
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
    is_stated = options.comment is not None
    comment = _skip_comments(lines, syntax if is_stated else syntax.with_hashtags())
    doubts = False
    if not is_stated and b"#" in (sample := lines.sample()[0]):
        syntax, doubts, comment = _settle_hashtags(lines, _completed(syntax, sample, file, known), comment)
    sample, whole = lines.sample()
    if not sample and not lines.peek():
        return None
    syntax = _completed(syntax, sample, file, known)
    if options.quote is None and not syntax.quote:
        file.notes.append("quotes are read as plain text, since one is not closed")
    if not (rows := sample_rows(sample, syntax)):
        raise _first_fault(sample, syntax).located(file.name, sample, lines.taken)
    if not is_stated and b"#" not in sample and not syntax.has_hashtags:  # they may come later
        verdict = _judge_hashtags(rows, syntax, file)
        syntax, doubts = syntax.with_hashtags() if verdict.are_labels else syntax, not verdict.certain
    height = len(rows) + (len(rows) == SAMPLE_ROWS) * len(sample[rows[-1].end :].strip().splitlines())
    return Opening(syntax, sample, rows, height if whole else None, comment, doubts)


def _settle_hashtags(lines: Lines, syntax: Syntax, comment: bytes) -> tuple[Syntax, bool, bytes]:
    """Pass the lines at the top that start with `#` and are comments.

    Returns the syntax, whether that is in doubt, and the last comment.
    """
    sample, _ = lines.sample()
    if not (rows := sample_rows(sample, syntax.with_hashtags())):
        return syntax, False, _skip_comments(lines, syntax) or comment
    later = sample_rows(sample, syntax) if all(hashtags.is_hashtag(row.fields[0]) for row in rows) else []
    verdict = _judge_hashtags(rows + later, syntax, lines.file)
    above, rest = rows[: verdict.comments_above], rows[verdict.comments_above :]
    if verdict.are_labels:
        syntax = syntax.with_hashtags()
    elif not verdict.certain and rest and hashtags.is_hashtag(rest[0].fields[0]):
        lines.file.warn("comments", hashtags.doubt(sample[rest[0].start : rest[0].end], syntax))
    for _ in range(count_lines(sample[: above[-1].end]) + 1 if above else 0):
        comment = lines.take()
    return syntax, not verdict.certain, _skip_comments(lines, syntax) or comment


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
        return replace(syntax, delimiter=b"\t", quote=b"")
    if has_delimiter:
        return syntax
    only_hashtags = (
        file.options.comment is None
        and sample.startswith(b"#")
        and not sample_rows(sample, replace(syntax, quote=b""))
    )
    delimiter = guess_delimiter(
        sample, syntax.with_hashtags() if only_hashtags else syntax, file.name, preferred
    )
    return replace(syntax, delimiter=delimiter)


def _judge_hashtags(rows: list[SampleRow], syntax: Syntax, file: Input) -> hashtags.Verdict:
    verdict = hashtags.judge([row.fields for row in rows], syntax.delimiter)
    first = file.shared.first_layout
    if first and first.syntax.has_hashtags and not first.doubts_hashtags:
        return verdict._replace(are_labels=True, certain=True)
    return verdict


def _first_fault(sample: bytes, syntax: Syntax) -> BadLine:
    try:
        list(split_rows(sample, syntax))
    except BadLine as fault:
        return fault
    quoted = syntax.quote and syntax.quote in sample
    return BadLine(0, OPEN_QUOTE if quoted else "is no edge: mend or remove the line")
