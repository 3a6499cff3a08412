"""Edge lists with any separator: their syntax, what stands above the first edge, then the rows."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.columns import choose_columns
from oocsimrank.ingest.readers.choice.sample import Finding, Sample, is_fraction, is_integer, is_measure
from oocsimrank.ingest.readers.matrices import dense
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.partitions import refuse_ends_in_folders
from oocsimrank.ingest.readers.text.delimited import header
from oocsimrank.ingest.readers.text.delimited.guessing import SampleRow
from oocsimrank.ingest.readers.text.delimited.layout import ANY_WIDTH, Layout
from oocsimrank.ingest.readers.text.delimited.opening import Opening, open_table
from oocsimrank.ingest.readers.text.delimited.rows import read_rows
from oocsimrank.ingest.readers.text.lines import BadLine, Lines, count_lines
from oocsimrank.ingest.readers.text.matrices import read_matrix_rows
from oocsimrank.ingest.readers.text.syntax import BLANKS
from oocsimrank.ingest.source import Edges, ReadOptions

_SEPARATORS = {b"\t": "tabs", b",": "commas", b";": "semicolons", BLANKS: "blanks"}


def read_delimited(lines: Lines) -> Batches:
    """A file without a header has the columns of the first file of its input."""
    file = lines.file
    if not (opening := open_table(lines)):
        return iter(())
    if not file.options.columns and not file.options.holds_queries and _is_labelled_matrix(opening):
        return read_matrix_rows(lines, opening)
    delimiter = opening.syntax.delimiter
    file.notes.append(
        f"read as an edge list separated by {_SEPARATORS.get(delimiter, repr(delimiter.decode()))}"
    )
    try:
        layout, rows, start = _find_layout(lines, opening)
    except BadLine as fault:
        raise fault.located(file.name, opening.sample, lines.taken) from None
    refuse_ends_in_folders(file, layout.names)
    file.shared.first_layout = file.shared.first_layout or layout
    sizes = {}
    if not layout.names and file.options.header is None and not file.options.holds_queries:
        sizes = header.declared_sizes([row.filled for row in rows], _line_of(rows[0], lines, opening))
    lines.taken += count_lines(file.stream.read(start))
    return _unless_first_row_gives_sizes(read_rows(lines, layout), sizes, file)


def _is_labelled_matrix(opening: Opening) -> bool:
    rows = [row.filled for row in opening.rows]
    if not dense.find_margins(rows, opening.height).names:
        return False
    found = dense.sampled_matrix(Sample((), rows, len(rows[0]), opening.height, from_text=True))
    return found is not None and found.is_labelled_alike


def _line_of(row: SampleRow, lines: Lines, opening: Opening) -> int:
    return lines.taken + count_lines(opening.sample[: row.end]) + 1


def _find_layout(lines: Lines, opening: Opening) -> tuple[Layout, list[SampleRow], int]:
    """The layout, the first rows of edges, and where in the sample they start."""
    file, syntax, sample = lines.file, opening.syntax, opening.sample
    first: Layout | None = file.shared.first_layout
    rows = _below_titles(lines, opening)
    top, start = rows[0], rows[0].start
    repeats_first_header = first is not None and sorted(top.filled) == sorted(first.names)
    commented = header.commented_names(opening.comment, rows, syntax, file)
    if first and not commented and _is_headless_part(rows, first, repeats_first_header, file):
        layout = replace(first, syntax=syntax)
        file.notes += ["files without a header have the columns of the first file"] if first.names else []
    elif commented and _comment_is_the_header(commented, rows, opening, file):
        layout = _unnamed_layout(commented, rows, opening, file)
    elif repeats_first_header or header.has_header(rows, syntax.delimiter, file):
        if len(top.filled) < 2:
            raise BadLine(top.start, "has one field: pass --delimiter, or --skip-lines if it is a title")
        rows = rows[1:]
        layout = _named_layout(header.with_row_names(top.filled, rows, sample, file), rows, opening, file)
        if naming.named_ends(top.filled) or (file.options.header is None and not is_integer(top.filled[-1])):
            layout = replace(layout, repeated_header=sample[top.start : top.end])
        start = top.end + len(re.match(rb"\r?\n?", sample[top.end : top.end + 2])[0])  # type: ignore[index]
        file.notes.append("the first row is a header")
    else:
        layout = _unnamed_layout([], rows, opening, file)
        if file.options.header is None and not re.search(r"\d", "".join(top.fields)):
            file.notes.append("the first row is read as an edge; pass --header if it names the columns")
    layout = replace(layout, doubts_hashtags=opening.doubts_hashtags)
    rows = list(_checked_rows(rows, layout, _line_of(top, lines, opening) if start == top.start else 0))
    return _with_habits(layout, rows, sample[start:], file.options), rows, start


def _below_titles(lines: Lines, opening: Opening) -> list[SampleRow]:
    rows, options = opening.rows, lines.file.options
    if options.header is False or not (titles := header.title_rows(rows)):
        if header.stands_alone(rows):
            raise BadLine(rows[0].start, _unlike_the_rest(_line_of(rows[0], lines, opening)))
        return rows
    if all(header.is_title(row, rows[titles]) for row in rows[:titles]):
        lines.file.notes.append(f"lines above the header skipped: {titles}")
        return rows[titles:]
    if all(map(naming.is_column_word, rows[titles].fields[:2])) and options.header is None:
        skip = _line_of(rows[titles], lines, opening) - 1
        raise BadLine(rows[titles].start, f"looks like a header: pass --skip-lines {skip}, or --no-header")
    return rows


def _unlike_the_rest(line: int) -> str:
    return f"is unlike the rows below it: pass --skip-lines {line} if it is a title or gives sizes"


def _looks_like_header(rows: list[SampleRow], delimiter: bytes) -> bool:
    """As `has_header`, where other evidence settles what is unclear."""
    with contextlib.suppress(InputError):
        return header.has_header(rows, delimiter, Origin("", ReadOptions()))
    return False


def _comment_is_the_header(names: list[str], rows: list[SampleRow], opening: Opening, file: Origin) -> bool:
    asked, top = file.options.columns or (), rows[0].fields
    if asked and all(column in names for column in asked):
        return True
    if any(column in top for column in asked) or _looks_like_header(rows, opening.syntax.delimiter):
        return False
    if file.options.header:
        return bool(naming.named_ends(names)) or any(map(is_integer, top))
    # Names that do not point to the ends outrank the first two columns only if those share no label.
    share_labels = {row.fields[0] for row in rows} & {field for row in rows for field in row.fields[1:2]}
    return bool(
        asked
        or naming.named_ends(names, loosely=True)
        or not share_labels
        or not any(map(naming.is_row_id, names[:2]))
    )


def _is_headless_part(rows: list[SampleRow], first: Layout, repeats_header: bool, file: Origin) -> bool:
    top = rows[0].fields
    if file.options.header or len(top) != first.width:
        return False
    if file.options.header is False or (not first.names and all(map(is_integer, top))):
        return True
    named = repeats_header or naming.named_ends(top) or all(map(naming.is_column_word, top[:2]))
    return not (named or _looks_like_header(rows, first.syntax.delimiter))


def _sample(names: list[str], rows: list[SampleRow], width: int, opening: Opening) -> Sample:
    height = None if opening.height is None else opening.height - (len(opening.rows) - len(rows))
    table = Sample(names, [row.filled for row in rows], width, height, from_text=True)
    fractional = [index for index in range(len(names)) if rows and all(map(is_fraction, table.column(index)))]
    return replace(table, measures=fractional)


def _named_layout(names: list[str], rows: list[SampleRow], opening: Opening, file: Origin) -> Layout:
    width = len(names)
    columns = choose_columns(_sample(names, rows, width, opening), file)
    # With blanks between the fields, a missing one shifts the rest.
    least = max(width if opening.syntax.delimiter == BLANKS else 0, max(columns.used) + 1)
    return Layout(opening.syntax, columns, width, least, width, tuple(names))


def _unnamed_layout(commented: list[str], rows: list[SampleRow], opening: Opening, file: Origin) -> Layout:
    """The rows set their own bounds, though a comment may name their columns."""
    widths, blank = [len(row.filled) for row in rows], opening.syntax.delimiter == BLANKS
    width = least = most = max(2, len(commented) or Counter(widths).most_common(1)[0][0])
    extras = [field for row in rows for field in row.fields[2:] if field]
    if blank and all(row.fields[2:] and row.fields[2].startswith("{") for row in rows):
        width, least, most = 3, 3, ANY_WIDTH
        rows = [replace(row, fields=row.fields[:3]) for row in rows]
    elif extras and all(is_fraction(field) or field[0] == "{" for field in extras):
        least, most = 2, max(widths)  # weights on some rows only
    elif not blank and len({len(row.fields) for row in rows}) == 1 and all(map(is_measure, extras)):
        width = least = max(2, *widths, len(commented))  # empty cells
        most = len(rows[0].fields)
    table = _sample(commented, rows, width, opening)
    try:
        columns = choose_columns(table, file)
    except InputError:
        if not commented or file.options.columns or not header.may_start_with_ends(commented):
            raise
        columns = choose_columns(replace(table, names=()), file)
    needed = max(columns.used if file.options.columns and file.options.columns[2:] else columns[:2]) + 1
    if file.options.columns:
        return Layout(opening.syntax, columns, max(width, needed), needed, ANY_WIDTH)
    return Layout(opening.syntax, columns, width, max(least, needed), most)


def _checked_rows(rows: list[SampleRow], layout: Layout, first_line: int) -> Iterator[SampleRow]:
    """Refuse a bad row of the sample at once. One at the very top may be a title or a line of sizes."""
    faults = [layout.fault([field.encode() for field in row.fields]) for row in rows]
    for row, problem in zip(rows, faults, strict=True):
        if not problem:
            yield row
        elif (
            row is rows[0]
            and first_line
            and len(row.fields) != layout.width
            and faults[1:]
            and not any(faults[1:])
        ):
            is_list = len(row.fields) > layout.width and len({row.fields[0] for row in rows}) == len(rows)
            raise BadLine(
                row.start,
                _unlike_the_rest(first_line) + ", or --format adjlist for adjacency lists" * is_list,
            )
        elif not (layout.syntax.has_hashtags and row.fields[0].startswith("#")):
            raise BadLine(row.start, problem)


def _with_habits(layout: Layout, rows: list[SampleRow], sample: bytes, options: ReadOptions) -> Layout:
    syntax, (source, target, weight) = layout.syntax, layout.columns
    ends = [(row.fields[source], row.fields[target]) for row in rows]
    numeric = [all(map(is_integer, pair)) for pair in ends]
    wordy = rows and not re.search(r"\d", "".join(ends[0]))
    if layout.names and options.header is None and numeric[3:] and all(numeric[1:]) and wordy:
        raise BadLine(
            rows[0].start, "looks like a second header: remove it, or pass --header if it is an edge"
        )
    parts = {b"separator": re.escape(syntax.delimiter), b"q": re.escape(syntax.quote or b"\0")}
    quoted = re.findall(rb"(?:^|[\r\n]|%(separator)b)%(q)b((?:[^%(q)b]++|%(q)b%(q)b)*+)%(q)b" % parts, sample)
    weights = [] if weight is None else [field for row in rows for field in row.fields[weight : weight + 1]]
    # `1,234` could be a thousand, so a decimal comma must show in another number.
    commas = any(re.fullmatch(r"0,\d+|\d+,(\d\d?|\d{4,})([eE].*)?", text) for text in weights)
    return replace(
        layout,
        escaped=any(re.search(rb"[\r\n%(q)b]" % parts, field) for field in quoted),
        numeric=len(rows) > 2 and 3 * sum(numeric) >= 2 * len(rows) and options.format != "edges",
        point=b"," if commas and syntax.delimiter != b"," else layout.point,
    )


def _unless_first_row_gives_sizes(
    batches: Iterator[Edges], sizes: dict[int, Finding], file: Origin
) -> Batches:
    count = 0
    for batch in batches:
        count += len(batch.sources)
        yield batch
    if finding := sizes.get(count - 1):
        if finding.certain:
            raise InputError(f"{file.name} {finding.problem}: {finding.remedy}")
        file.warn("sizes", f"{finding.problem}: {finding.remedy}")
