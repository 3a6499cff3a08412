"""Edge lists with any separator: their syntax, what stands above the first edge, then the rows."""

import re
from collections import Counter
from collections.abc import Iterator

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning import margins
from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.columns import choose_columns
from oocsimrank.ingest.readers.meaning.sample import Sample, is_fraction, is_integer, is_measure, plain
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.small.matrices import read_matrix
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text import header
from oocsimrank.ingest.readers.text.blocks import ANY_WIDTH, Layout, read_rows
from oocsimrank.ingest.readers.text.lines import BadLine, Lines
from oocsimrank.ingest.readers.text.sniffing import Opening, open_table
from oocsimrank.ingest.readers.text.syntax import BLANKS, Row
from oocsimrank.ingest.source import Edges

_SEPARATORS = {"\t": "tabs", ",": "commas", ";": "semicolons", BLANKS: "blanks"}
_is_half_bracketed = re.compile(r"[(\[][^)\]]*|[^(\[]*[)\]][,;]?").fullmatch


def read_delimited(lines: Lines) -> Batches:
    file, options = lines.file, lines.file.options
    if not (opening := open_table(lines)):
        return iter(())
    is_matrix = margins.is_labelled_alike([row.filled for row in opening.rows], opening.height)
    if is_matrix and not options.columns and not options.holds_queries:
        return read_matrix(lines, opening.syntax)
    delimiter = opening.syntax.delimiter
    file.notes.append(f"read as an edge list separated by {_SEPARATORS.get(delimiter, repr(delimiter))}")
    file.shared.delimiter = file.shared.delimiter or delimiter
    try:
        names, top, rows = header.find_header(opening, file, lines.taken)
        layout = _find_layout(names, top, rows, opening, file)
        _check_first_rows(rows, layout, top, lines)
    except BadLine as fault:
        raise lines.located(fault, opening.sample) from None
    lines.skip(rows[0].line if rows else opening.rows[-1].line + 1)
    batches = read_rows(lines, layout)
    if names or options.header is not None or options.holds_queries or options.earlier:
        return batches
    return _unless_sizes(batches, [row.filled for row in rows], lines.taken + 1, file.name)


def _find_layout(names: list[str], top: Row | None, rows: list[Row], opening: Opening, file: Input) -> Layout:
    options, syntax, first, blank = (
        file.options,
        opening.syntax,
        file.shared.first,
        opening.syntax.delimiter == BLANKS,
    )
    width, least, most = _widths(rows, blank, bool(options.weighted))
    if not names and first and first.names and len(rows[0].fields) == first.width:
        names = list(first.names)
        file.notes.append("files without a header have the columns of the first file")
    width, has_attributes = len(names) or width, most == ANY_WIDTH
    cells = [list(map(plain, row.filled[: 3 if has_attributes else None])) for row in rows]
    if has_attributes and b"weight" in opening.sample:
        cells[0][2] = "{'weight'"
    height = opening.height and opening.height - (len(opening.rows) - len(rows))
    written = zip(*(row.fields for row in rows), strict=False)
    floats = [index for index, column in enumerate(written) if all(map(is_fraction, column))]
    table = Sample(names, cells, width, height, floats, from_text=True)
    _refuse_ends_in_folders(file, names)
    columns = choose_columns(table, file)
    needed, ends = max(columns[:2]) + 1, table.column(columns.source) + table.column(columns.target)
    if top:  # with blanks between the fields, a missing one shifts the rest
        least, most = width if blank else needed, width
    elif options.columns:
        least, most = needed, ANY_WIDTH
    elif options.format != "edges" and 2 * sum(map(bool, map(_is_half_bracketed, ends))) >= len(ends):
        remedy = "quote each label that holds a separator, or pass --columns 1,2 to take them as they are"
        raise table.refusal(file.name, "has brackets that open in one field and close in another", remedy)
    numbers = sum(map(bool, map(is_integer, ends)))
    is_numbered = options.format != "edges" and 3 * numbers >= (2 if rows[2:] else 3) * len(ends)
    doubts = syntax.has_hashtags and blank and not any(end.startswith("#") for end in ends)
    point = "." if columns.weight is None else _decimal_mark(table, columns.weight, syntax.delimiter, file)
    line = top.text.encode(errors="surrogateescape") if top else b""
    widths = max(width, needed), max(least, needed), most
    return Layout(syntax, columns, *widths, line, is_numbered, point, has_attributes, doubts)


def _widths(rows: list[Row], blank: bool, weighted: bool) -> tuple[int, int, int]:
    """The usual number of fields in rows without a header, the least and the most."""
    widths, extras = (
        [len(row.filled) for row in rows] or [2],
        [cell for row in rows for cell in row.filled[2:]],
    )
    usual, are_measures = max(2, Counter(widths).most_common(1)[0][0]), all(map(is_measure, extras))
    if rows and all(row.fields[2:] and row.fields[2].startswith("{") for row in rows):
        return 3, 3, ANY_WIDTH
    are_no_ends = all(map(is_fraction, extras)) or not any(is_measure(row.fields[0]) for row in rows)
    if (
        extras
        and are_measures
        and min(widths) < max(widths)
        and (are_no_ends or (weighted and max(widths) == 3))
    ):
        return usual, 2, max(widths)  # weights on some rows only
    if not blank and len({len(row.fields) for row in rows}) == 1 and are_measures:
        return max(2, *widths), max(2, *widths), len(rows[0].fields)  # empty cells
    return usual, usual, usual


def _decimal_mark(table: Sample, column: int, delimiter: str, file: Input) -> str:
    """`1,234` could be a thousand, so a decimal comma must show in another number."""
    cells = table.filled(column)
    if any(re.fullmatch(r"-?(0,\d+|\d+,(\d\d?|\d{4,})([eE].*)?)", cell) for cell in cells):
        return ","
    grouped = [re.fullmatch(r"\d{1,3}|([1-9]\d{0,2}\.\d{3})", cell) for cell in cells]
    if delimiter == ";" and all(grouped) and len({bool(cell and cell[1]) for cell in grouped}) == 2:
        remedy = "write them as plain numbers, or pass --no-weighted"
        raise table.refusal(file.name, "has weights whose points may be thousands separators", remedy)
    return "."


def _refuse_ends_in_folders(file: Input, names: list[str]) -> None:
    """Only Parquet files get their folders' columns, so a text file must have both ends itself."""
    keys = [key for key in file.partition_values() if naming.is_direction(key) or naming.is_kind(key)]
    if keys and keys[0] not in names and not (file.options.columns or naming.named_ends(names, loosely=True)):
        raise InputError(
            f"{file.name} has its column {keys[0]!r} in the name of a folder, which only Parquet may: "
            "write it as Parquet or without partitions, or pass --columns if the file has both ends"
        )


def _check_first_rows(rows: list[Row], layout: Layout, top: Row | None, lines: Lines) -> None:
    """Refuse a bad row of the sample at once. Those at the very top may be titles or a line of sizes."""
    kept = [row for row in rows if not layout.is_comment_after_all(row)]
    bad = [row for row in kept if layout.fault(row)]
    are_few = 0 < len(bad) <= min(3, len(kept) // 2) and bad == kept[: len(bad)]
    if not top and are_few and all(len(row.filled) != layout.width for row in bad):
        is_list = len(bad[0].fields) > layout.width and len({row.fields[0] for row in kept}) == len(kept)
        remedy = f"--skip-lines {lines.taken + bad[-1].line + 1} if it is a title or gives sizes"
        remedy += ", or --format adjlist for adjacency lists" * is_list
        raise BadLine(bad[0].line, f"is unlike the rows below it: pass {remedy}")
    if bad:
        raise BadLine(bad[0].line, str(layout.fault(bad[0])))
    digits = [any(map(str.isdigit, "".join(row.fields[end] for end in layout.columns[:2]))) for row in kept]
    if (
        top
        and lines.file.options.header is None
        and layout.is_numbered
        and digits[3:]
        and digits[0] < all(digits[1:])
    ):
        raise BadLine(kept[0].line, "looks like a second header: remove it, or pass --header if it is none")


def _unless_sizes(batches: Iterator[Edges], rows: list[list[str]], line: int, name: str) -> Batches:
    count, declared = 0, header.declared_edges(rows)
    for batch in batches:
        count += len(batch.sources)
        yield batch
    if count - 1 in declared:
        sides = " --bipartite" * (rows[0][2:] == [str(count - 1)] and rows[0][0] != rows[0][1])
        raise InputError(
            f"{name} starts with {' '.join(rows[0])!r}, which matches its numbers of vertices and edges: "
            f"pass --skip-lines {line}{sides}, or --no-header if that line is an edge"
        )
