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
    options, syntax, first = file.options, opening.syntax, file.shared.first
    width, least, most = _widths(rows, syntax.delimiter == BLANKS, bool(options.weighted))
    if names:
        width = len(names)
    elif first and first.names and len(rows[0].fields) == first.width:
        names, width = list(first.names), first.width
        file.notes.append("files without a header have the columns of the first file")
    has_attributes = most == ANY_WIDTH
    cells = [[plain(field) for field in row.filled[: 3 if has_attributes else None]] for row in rows]
    if has_attributes and b"weight" in opening.sample:
        cells[0][2] = "{'weight'"
    height = None if opening.height is None else opening.height - (len(opening.rows) - len(rows))
    floats = [
        i for i in range(len(names)) if rows and all(is_fraction("".join(row.fields[i:][:1])) for row in rows)
    ]
    table = Sample(names, cells, width, height, floats, from_text=True)
    _refuse_ends_in_folders(file, names)
    columns = choose_columns(table, file)
    needed = max(columns[:2]) + 1
    if top:  # with blanks between the fields, a missing one shifts the rest
        least, most = width if syntax.delimiter == BLANKS else needed, width
    elif options.columns:
        least, most = needed, ANY_WIDTH
    ends = [cell for end in columns[:2] for cell in table.column(end)]
    if (
        not options.columns
        and options.format != "edges"
        and 2 * sum(map(_is_unbalanced, ends)) >= len(ends) > 0
    ):
        remedy = "quote each label that holds a separator, or pass --columns 1,2 to take them as they are"
        raise table.refusal(file.name, "has brackets that open in one field and close in another", remedy)
    weights = [] if columns.weight is None else table.column(columns.weight)
    # `1,234` could be a thousand, so a decimal comma must show in another number.
    commas = any(re.fullmatch(r"-?(0,\d+|\d+,(\d\d?|\d{4,})([eE].*)?)", text) for text in weights)
    numbered = sum(map(bool, map(is_integer, ends)))
    return Layout(
        syntax,
        columns,
        max(width, needed),
        max(least, needed),
        most,
        header=top.text.encode(errors="surrogateescape") if top else b"",
        is_numbered=options.format != "edges"
        and 3 * numbered >= 2 * len(ends)
        and (len(rows) > 2 or numbered == len(ends)),
        point="," if commas else ".",
        has_attributes=has_attributes,
        doubts_hashtags=syntax.has_hashtags
        and syntax.delimiter == BLANKS
        and not any(end[:1] == "#" for end in ends),
    )


def _widths(rows: list[Row], blank: bool, weighted: bool) -> tuple[int, int, int]:
    """The usual number of fields in rows without a header, the least and the most."""
    widths = [len(row.filled) for row in rows] or [2]
    usual, extras = (
        max(2, Counter(widths).most_common(1)[0][0]),
        [f for row in rows for f in row.fields[2:] if f],
    )
    if rows and all(row.fields[2:] and row.fields[2].startswith("{") for row in rows):
        return 3, 3, ANY_WIDTH
    are_measures = bool(extras) and all(map(is_measure, extras))
    are_no_ends = all(map(is_fraction, extras)) or not any(is_measure(row.fields[0]) for row in rows)
    if are_measures and min(widths) < max(widths) and (are_no_ends or (weighted and max(widths) == 3)):
        return usual, 2, max(widths)  # weights on some rows only
    if not blank and len({len(row.fields) for row in rows}) == 1 and all(map(is_measure, extras)):
        return max(2, *widths), max(2, *widths), len(rows[0].fields)  # empty cells
    return usual, usual, usual


def _is_unbalanced(label: str) -> bool:
    return (label[:1] in "([" or label[-1:] in ")]") and sum(map(label.count, "([")) != sum(
        map(label.count, ")]")
    )


def _refuse_ends_in_folders(file: Input, names: list[str]) -> None:
    """Only Parquet files get their folders' columns, so a text file must have both ends itself."""
    for key in (
        () if file.options.columns or naming.named_ends(names, loosely=True) else file.partition_values()
    ):
        if key not in names and (naming.is_direction(key) or naming.is_kind(key)):
            raise InputError(
                f"{file.name} has its column {key!r} in the name of a folder, which only Parquet may: write "
                "it as Parquet or without partitions, or pass --columns if the file has both ends"
            )


def _check_first_rows(rows: list[Row], layout: Layout, top: Row | None, lines: Lines) -> None:
    """Refuse a bad row of the sample at once. One at the very top may be a title or a line of sizes."""
    kept = [row for row in rows if not layout.is_comment_after_all(row)]
    faults = [BadLine(row.line, problem) for row in kept if (problem := layout.fault(row))]
    if faults and not top and len(faults) == 1 < len(kept) and faults[0].line == kept[0].line:
        is_list = len(kept[0].fields) > layout.width and len({row.fields[0] for row in kept}) == len(kept)
        skip = f"--skip-lines {lines.taken + kept[0].line + 1} if it is a title or gives sizes"
        if len(kept[0].fields) != layout.width:
            lists = ", or --format adjlist for adjacency lists" * is_list
            raise BadLine(kept[0].line, f"is unlike the rows below it: pass {skip}{lists}")
    if faults:
        raise faults[0]
    digits = [
        bool(re.search(r"\d", row.fields[layout.columns.source] + row.fields[layout.columns.target]))
        for row in kept
    ]
    if (
        top
        and lines.file.options.header is None
        and layout.is_numbered
        and digits[3:]
        and digits[0] < all(digits[1:])
    ):
        raise BadLine(
            kept[0].line, "looks like a second header: remove it, or pass --header if it is an edge"
        )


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
