"""The cells of a table that may be a dense matrix, and which of its margins hold labels."""

import re
from collections.abc import Sequence

from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.sample import is_number
from oocsimrank.ingest.readers.values.weights import is_missing

Rows = Sequence[Sequence[str]]


def is_entry(cell: str) -> bool:
    return bool(is_number(cell) or is_missing(cell) or re.fullmatch(r"(?i)\d+,\d+|true|false", cell))


def entry_value(cell: str) -> float:
    """Raises `ValueError` unless the cell is an entry."""
    truth = {"true": 1, "false": 0}.get(cell.lower())
    return 0 if is_missing(cell) else float(cell.replace(",", ".")) if truth is None else truth


def find_margins(rows: Rows, height: int | None, header: bool | None = None) -> tuple[Sequence[str], bool]:
    """The labels of the columns if the first row has them, and whether the first column has the rows'."""
    (corner, *rest), firsts = rows[0], [row[0] for row in rows[1:]]
    if header is not False and firsts and len(rows[0]) == len(rows[1]) - 1:
        return rows[0], True  # as R writes it, without a cell in the corner
    is_numbered = naming.are_numbered(rows[0])
    names_rows = firsts == rest[: len(firsts)] or (naming.is_column_word(corner) and not is_numbered)
    cornered = naming.is_saved_index(corner) or (
        names_rows and not is_entry(corner) and len({*firsts}) == len(firsts)
    )
    if header is None:
        counts = is_numbered and len(rest) > 1 and height != len(rows[0])
        header = bool(firsts) and (
            counts or (len({*rest}) == len(rest) and (cornered or not all(map(is_entry, rest))))
        )
    labelled = (header and cornered) or not all(map(is_entry, firsts if header else [corner, *firsts]))
    return rows[0][labelled:] if header else (), labelled


def is_labelled_alike(rows: Rows, height: int | None) -> bool:
    """Whether rows and columns have the same labels, which leaves no doubt that this is a matrix."""
    names, labelled = find_margins(rows, height)
    if (
        not labelled
        or height not in (None, len(names) + 1)
        or [row[0] for row in rows[1:]] != names[: len(rows) - 1]
    ):
        return False
    # pandas numbers the rows and the columns of an edge list alike.
    diagonal = ["".join(row[place:][:1]) for place, row in enumerate(rows[1:], 1)]
    is_plausible = (
        len(names) > 4
        or not is_number(names[0])
        or all(not is_entry(cell) or entry_value(cell) <= 1 for cell in diagonal)
    )
    return (
        is_plausible
        and len(names) > 1 + naming.are_numbered(names)
        and all(is_entry(c) for row in rows[1:] for c in row[1:])
    )
