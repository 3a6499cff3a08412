"""The syntax of a delimited file, from its first rows. A guess that is not safe is a refusal."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS, is_integer, is_measure, plain
from oocsimrank.ingest.readers.streams import Input, from_pieces
from oocsimrank.ingest.readers.text.lines import BadLine, Lines, line_blocks, too_long
from oocsimrank.ingest.readers.text.syntax import BLANKS, Row, Syntax, asked_syntax, split_rows

SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)"
_DELIMITERS = ("\t", ";", "|", ",", "::", BLANKS)
_EMPTY_ROW = rb"|[ \t,;|]*[\r\n]*\Z"
_TUPLE = re.compile(rb"""(?m)^[ \t\[]*[(\[]((?:'[^'\n]*'|"[^"\n]*"|\{.*\}|[^][()'"\n])+)[)\]][]\t\r,; ]*$""")
_is_hashtag = re.compile(r"#[^\s#]").match


@dataclass(frozen=True)
class Opening:
    syntax: Syntax
    sample: bytes
    """Whole lines from where the stream stands."""
    rows: list[Row]
    height: int | None
    """The number of rows in the file, if the sample is all of it."""
    comment: bytes
    """The last one above the rows."""


def open_table(lines: Lines) -> Opening | None:
    """Pass the comments at the top, and settle the syntax. None for a file without rows."""
    take_delimiter_line(lines)
    file, options, syntax = lines.file, lines.file.options, asked_syntax(lines.file.options)
    finds_comments = options.comment is None
    comment = lines.skip_while(
        (syntax.with_hashtags() if finds_comments else syntax).comment_pattern + _EMPTY_ROW
    )
    _undress_tuples(lines, syntax)
    syntax = sniff(lines.sample()[0], syntax, file)
    if finds_comments:
        syntax, above = _settle_hashtags(lines, syntax)
        comment = [comment, *(lines.take() for _ in range(above))][-1]
        comment = lines.skip_while(syntax.comment_pattern + _EMPTY_ROW) or comment
    sample, whole = lines.sample()
    if not (rows := sample_rows(sample, syntax)):
        try:
            if not list(split_rows(sample, syntax)) and not whole:
                raise lines.error(too_long(lines.peek()))
        except BadLine as fault:
            raise lines.located(fault, sample) from None
        return None
    height = len(rows) + (len(rows) == SAMPLE_ROWS) * (len(sample.strip().splitlines()) - rows[-1].line - 1)
    return Opening(syntax, sample, rows, height if whole else None, comment)


def take_delimiter_line(lines: Lines) -> None:
    """A first line such as `sep=;`, which Excel reads and writes."""
    if hint := re.fullmatch(rb'"?sep=([\t!#-~])"?\s*', lines.peek()):
        lines.file.options = replace(
            lines.file.options, delimiter=lines.file.options.delimiter or hint[1].decode()
        )
        lines.take()


def sample_rows(sample: bytes, syntax: Syntax) -> list[Row]:
    rows: list[Row] = []
    with contextlib.suppress(BadLine):  # reading proper reports it
        rows.extend(itertools.islice((row for row in split_rows(sample, syntax) if row.fields), SAMPLE_ROWS))
    return rows


def _undress_tuples(lines: Lines, syntax: Syntax) -> None:
    """Lines such as `(1, 2)` and `['a', 'b'],` are rows as Python prints them. They become CSV."""
    rows = [row for row in lines.first_rows(syntax.comment_pattern) if row.strip() not in b"[]"]
    if not rows or not all(re.search(rb"\S[, ]+\S", row) and _TUPLE.fullmatch(_bare(row)) for row in rows):
        return

    def as_csv(row: re.Match[bytes]) -> bytes:
        return re.sub(rb"""\{.*|"[^"]*"|'([^']*)'""", as_quoted, row[1]) if b"'" in row[1] else row[1]

    def as_quoted(text: re.Match[bytes]) -> bytes:
        return text[0] if text[1] is None else b'"%b"' % text[1].replace(b'"', b'""')

    def undressed(blocks: Iterator[bytes]) -> Iterator[bytes]:
        return (re.sub(rb"(?m)^[][]\r?$", b"", _TUPLE.sub(as_csv, _bare(block))) for block in blocks)

    lines.file.stream = from_pieces(undressed(line_blocks(lines.file)))
    lines.file.notes.append("the brackets around each row are dropped")


def _bare(text: bytes) -> bytes:
    return re.sub(rb"np\.\w+\(([^()]*)\)", rb"\1", text)


def sniff(sample: bytes, syntax: Syntax, file: Input) -> Syntax:
    """With the quote and the delimiter that the options leave open."""
    has_delimiter = file.options.delimiter is not None
    is_comment = re.compile(syntax.comment_pattern).match
    rows = [row for row in sample.splitlines() if row.strip() and not is_comment(row)]
    if file.options.quote is None and re.search(rb"[\"']", sample):
        if (not has_delimiter or syntax.delimiter == "\t") and _has_plain_quotes(rows):
            file.notes.append("quotes are read as plain text, since one is not closed")
            return replace(syntax, delimiter="\t", quote="")
        is_enclosed = re.compile(rb"(?=.*')(?:(?:'(?:[^']|'')*+'|[-+.\d]++)(?:[ \t,;|]++|$))++").fullmatch
        if rows and all(map(is_enclosed, rows[1:SAMPLE_ROWS] or rows)):
            syntax = replace(syntax, quote="'")
    if has_delimiter:
        return syntax
    preferred = {"csv": ",", "tsv": "\t"}.get(file.options.format or "")
    preferred = preferred if file.shared.delimiter in (None, BLANKS) else file.shared.delimiter
    tried = syntax if rows or file.options.comment is not None else syntax.with_hashtags()
    return replace(syntax, delimiter=_guess_delimiter(sample, tried, file.name, preferred))


def _has_plain_quotes(rows: list[bytes]) -> bool:
    """Whether this is a tab-separated table, line by line, in which a quote opens and does not close."""
    if len({row.count(b"\t") for row in rows}) != 1 or b"\t" not in rows[0]:
        return False
    fields = [field for row in rows for field in row.split(b"\t")]
    quoted = [field for field in fields if field.startswith(b'"')]
    enclosed = sum(len(field) > 1 and field.endswith(b'"') for field in quoted)
    is_other_table = all(re.search(rb'"[,;|]|[,;|]"', row) for row in rows)
    return (
        any(field.count(b'"') % 2 for field in quoted) and 2 * enclosed < len(fields) and not is_other_table
    )


def _guess_delimiter(sample: bytes, syntax: Syntax, name: str, preferred: str | None) -> str:
    """The separator that splits the most rows, and into the most plausible fields."""
    merits = {}
    for delimiter in dict.fromkeys((preferred or BLANKS, BLANKS, *_DELIMITERS)):
        if delimiter != BLANKS and delimiter.encode() not in sample:
            continue
        rows = sample_rows(sample, replace(syntax, delimiter=delimiter))
        if rows and delimiter == preferred and all(len(row.fields) > 1 for row in rows):
            return delimiter
        if delimiter == BLANKS and preferred != "\t" and _are_numbers_between_blanks(sample, rows):
            return delimiter
        if any(len(row.fields) > 1 for row in rows):
            merits[delimiter] = _merit(sample, rows, delimiter, preferred)
    if not merits and syntax.quote:  # so that an open quote in the first row is reported as one
        return _guess_delimiter(sample, replace(syntax, quote=""), name, preferred)
    best = [delimiter for delimiter, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]][0]:
        raise InputError(
            f"the fields of {name} could be separated in two ways: "
            f"pass --delimiter {best[0]!r} or --delimiter {best[1]!r}"
        )
    return best[0] if best else BLANKS


def _are_numbers_between_blanks(sample: bytes, rows: list[Row]) -> bool:
    """Then spaces and tabs may be mixed, unless tabs mark empty cells or keep the names in a header whole."""
    if not rows or any(len(row.fields) < 2 for row in rows) or re.search(rb"(?m)^\t|\t *\t", sample):
        return False
    top, body = rows[0].fields, [row.fields for row in rows[1:] or rows]
    numeric = all(is_integer(row[0]) and is_integer(row[1]) and all(map(is_measure, row[2:])) for row in body)
    header_fits = len(top) == len(body[0]) or "\t" not in rows[0].text
    return numeric and header_fits and not naming.named_ends(top)


def _merit(sample: bytes, rows: list[Row], delimiter: str, preferred: str | None) -> tuple[bool, ...]:
    """What speaks for a delimiter, the weightiest first."""
    split = [row.fields for row in rows if len(row.fields) > 1]
    body, most_rows, blank = split[1:] or split, 2 * len(split) >= len(rows), delimiter == BLANKS
    if blank:  # blanks are also inside names, so they count only where they leave clean numbers
        leaves_integers = all(is_integer(fields[0]) and is_integer(fields[1]) for fields in body)
    else:
        leaves_integers = 2 * sum(sum(map(bool, map(is_integer, fields))) >= 2 for fields in body) > len(body)
    clean = (fields for fields in split[:10] if not re.search("[\t;|,]", "".join(fields)))
    has_attributes = all(fields[2:] and fields[2].startswith("{") for fields in body)
    return (
        most_rows,
        most_rows and (delimiter == preferred or has_attributes),
        not blank and any(map(naming.named_ends, clean)),
        len(split) == len(rows) and delimiter == "\t",
        leaves_integers,
        not blank and 10 * len(split) >= 9 * len(rows),
        len(set(map(len, body))) == 1 and len(split) == len(rows),
        not blank,
        delimiter != "," or sample.count(b",") != sample.count(b", "),  # as in prose
    )


def _settle_hashtags(lines: Lines, syntax: Syntax) -> tuple[Syntax, int]:
    """`#tea,#cake` is a row if it fits a table of text labels. Also gives the comment lines at the top."""
    sample = lines.sample()[0]
    rows, untagged = sample_rows(sample, syntax.with_hashtags()), sample_rows(sample, syntax)
    has_header = bool(untagged) and _is_header(untagged[0])
    body = untagged[has_header:]
    widths = Counter(map(_width, body or untagged or rows)).most_common(1)
    typed = [
        row.fields for row in body[len(body) > 1 :] if _width(row) == widths[0][0]
    ]  # the first may name them
    measured = [all(map(is_measure, column)) for column in zip(*typed, strict=False)]
    has_tagged_targets = any(_is_hashtag(field) for row in body for field in row.fields[1:2])
    if measured[:1] == [True] and not has_tagged_targets:  # a spreadsheet's `#N/A` is then to be refused
        return syntax.with_hashtags() if any(
            re.fullmatch(SPREADSHEET_ERROR, row.fields[0]) for row in rows
        ) else syntax, 0

    def fits(row: Row) -> bool:
        return _width(row) == widths[0][0] > 1 and all(
            map(is_measure, itertools.compress(row.fields[1:], measured[1:]))
        )

    top = list(itertools.takewhile(lambda row: _is_hashtag(row.fields[0]), rows))
    above = max((row.line + 1 for row in top if has_header or not fits(row) or _is_header(row)), default=0)
    tagged = [row for row in rows if row.line >= above and _is_hashtag(row.fields[0]) and fits(row)]
    labels = Counter(plain(field) for row in body + tagged for field in row.fields[:2])
    if not tagged or has_tagged_targets or any(_is_hashtag(row.fields[1]) for row in tagged):
        return syntax.with_hashtags(), above
    commented_out = 2 * sum(row.fields[0][1:] in labels for row in tagged) > len(tagged)
    recur = any(labels[field] > 1 for row in tagged for field in row.fields[:2])
    is_at_top = len(tagged) <= len(top) and tagged[-1].line <= top[-1].line
    if not commented_out and (recur or (syntax.delimiter != BLANKS and (has_header or len(tagged) > 1))):
        return syntax.with_hashtags(), above
    if is_at_top and syntax.delimiter == BLANKS and not commented_out:  # two words of prose
        return syntax.with_hashtags(), top[-1].line + 1
    skip = f" --skip-lines {lines.taken + above}" * bool(lines.taken + above)
    remedy = f"pass --comment none{skip} if such lines are edges, or --comment '#' if they are comments"
    raise lines.located(BadLine(tagged[0].line, f"starts with # and fits the table: {remedy}"), sample)


def _width(row: Row) -> int:
    """NetworkX's attributes count as one field."""
    return 3 if row.fields[2:] and row.fields[2].startswith("{") else len(row.fields)


def _is_header(row: Row) -> bool:
    names = [row.fields[0].lstrip("#"), *row.fields[1:]]
    return len(names) > 1 and bool(naming.named_ends(names) or all(map(naming.is_column_word, names[:2])))
