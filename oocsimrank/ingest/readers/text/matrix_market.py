"""Matrix Market's coordinate format: a banner, a line of sizes, and an entry on each line."""

import itertools
import re
from dataclasses import replace

from oocsimrank.ingest.readers.matrices.sparse import declared_vertices
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.text.entries import PREAMBLE, checked_entries, read_entries
from oocsimrank.ingest.readers.text.lines import Lines

_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_SIZES = re.compile(rb"[\s%]*(\d{1,30})[\s,]+(\d{1,30})[\s,]+(\d{1,30})[\s,]*")


def read_matrix_market(lines: Lines) -> Batches:
    file = lines.file
    field, symmetry = _read_banner(lines)
    both_ways = symmetry != "general"
    comments = (_SIZES.fullmatch(line) for line in lines.take_while(PREAMBLE))
    commented = [tuple(map(int, match.groups())) for match in comments if match][-1:]
    undirected = " --undirected" * both_ways
    if commented and _are_the_sizes(commented[0], lines, field):
        rows, columns, entries = commented[0]
        file.notes.append("the sizes are taken from a comment")
    elif sizes := _SIZES.fullmatch(lines.peek()):
        rows, columns, entries = map(int, sizes.groups())
        if entries >= 2**63:
            raise lines.error(lines.peek(), "declares more entries than a store can hold: mend it")
        lines.take()
    else:
        remedy = f"mend it, or pass --format edges --skip-lines {lines.taken}{undirected} if it is an entry"
        raise lines.error(lines.peek(), f"is not the line of rows, columns and entries: {remedy}")
    vertices = declared_vertices((rows, columns), file, first=1)
    file.notes.append("read as Matrix Market" + (", symmetric, so each entry goes both ways" * both_ways))
    has_values = field != "pattern"
    file.note_weights("the entries' values" if has_values else None)
    as_plain_list = f"pass --format edges --skip-lines {lines.taken}{undirected} to read it as a plain list"
    batches = read_entries(lines, has_values, least=2 + bool(has_values and file.options.weighted))
    batches = checked_entries(batches, file.name, (rows, columns), range(entries, entries + 1), as_plain_list)
    return itertools.chain(vertices, (replace(batch, both_ways=both_ways) for batch in batches))


def _read_banner(lines: Lines) -> tuple[str, str]:
    """The kind of the values, and the symmetry."""
    options = lines.file.options
    lines.skip_while(rb"\s*\Z")
    banner = lines.peek()
    words = banner.decode(errors="replace").lower().replace("%", " ").split()
    if words[:2] != ["matrixmarket", "matrix"] or len(words) != 5 or words[4] not in _SYMMETRIES:
        skip = f" --skip-lines {lines.taken + 1}" if banner.lstrip().startswith(b"%") else ""
        raise lines.error(banner, f"is no Matrix Market banner: mend it, or pass --format edges{skip}")
    _, _, layout, field, symmetry = words
    if layout != "coordinate":
        raise lines.error(banner, "declares a dense matrix: save it in the coordinate format")
    if options.weighted and (field == "complex" or symmetry == "skew-symmetric"):
        raise lines.error(
            banner, "declares complex or negative values, which are no weights: leave --weighted out"
        )
    if options.bipartite and symmetry != "general":
        raise lines.error(banner, "declares rows and columns to be the same vertices: leave --bipartite out")
    return field, symmetry


def _are_the_sizes(commented: tuple[int, ...], lines: Lines, field: str) -> bool:
    """Whether a comment stands in for the line of sizes, as in Network Repository's files.

    An entry with a whole value looks like a line of sizes too. A wrong choice fails the count of entries.
    """
    if not (first := _SIZES.fullmatch(lines.peek())):
        return True
    rows, columns, entries = sizes = tuple(map(int, first.groups()))
    later = [re.findall(rb"[^\s,]+", row) for row in lines.first_rows(PREAMBLE)[1:]]
    if sizes == commented or rows > commented[0] or columns > commented[1]:
        return False
    if field == "pattern" and all(len(row) == 2 for row in later):
        return False
    ends = [(int(row[0]), int(row[1])) for row in later if row[1:] and (row[0] + row[1]).isdigit()]
    return (
        len(later) > entries
        or len(later) + 1 == commented[2]
        or any(i > rows or j > columns for i, j in ends)
    )
