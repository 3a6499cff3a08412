"""Which columns of a table hold the sources, the targets and the weights."""

import re
from typing import NamedTuple

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice import outcome
from oocsimrank.ingest.readers.choice.sample import Sample, is_fraction, is_measure, is_number
from oocsimrank.ingest.readers.origin import Origin

_MAX_NAMES_SHOWN = 12


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None = None

    @property
    def used(self) -> list[int]:
        return [column for column in self if column is not None]


def choose_columns(table: Sample, origin: Origin) -> Columns:
    """The columns asked for, else those that the names point to, else the first ones.

    A guess is checked against the rows, and the choice is put in the notes.
    """
    asked = [find_column(column, table, origin.name) for column in origin.options.columns or ()]
    if len(set(asked)) < len(asked):
        twice = max(asked, key=asked.count) + 1
        raise InputError(f"--columns names column {twice} of {origin.name} twice: give different ones")
    source, target = asked[:2] or _guess_ends(table, origin)
    weight = asked[2] if asked[2:] else _guess_weight(table, (source, target), origin)
    columns = Columns(source, target, weight if origin.options.weighted else None)
    outcome.check_ends(table, (source, target), origin)
    if not _by_position(table) and table.names[source] != table.names[target]:
        sides = table.names[source], table.names[target]
        origin.sides = sides if all(sides) else None
    _describe(table, columns, weight, origin)
    return columns


def find_column(column: str | int, table: Sample, name: str) -> int:
    if isinstance(column, str):
        for fold in (str, lambda name: name.strip().casefold()):
            matches = [index for index, name in enumerate(table.names) if fold(name) == fold(column)]
            if len(matches) > 1:
                raise InputError(f"{name} has several columns named {column!r}: give --columns numbers")
            if matches:
                return matches[0]
    width = len(table.names) or max(table.width, *map(len, table.rows), 0)
    if re.fullmatch(r"\s*\d{1,9}\s*", str(column)) and 1 <= int(column) <= width:
        return int(column) - 1
    choices = naming.listed(table.names) if table.names else f"{width} columns and no header"
    raise InputError(
        f"{name} has no column {column!r}; it has {choices}: give --columns names, or numbers from 1"
    )


def _saved_indexes(table: Sample) -> int:
    """How many columns of row labels stand first."""
    return next((index for index, name in enumerate(table.names) if not naming.is_saved_index(name)), 0)


def _by_position(table: Sample) -> bool:
    own = table.names[_saved_indexes(table) : table.width - table.outer]
    return not table.names or naming.are_numbered(own)


def _guess_ends(table: Sample, origin: Origin) -> tuple[int, int]:
    if table.width < 2:
        raise InputError(f"{origin.name} has fewer than two columns: an edge needs a source and a target")
    own = table.names[: table.width - table.outer]
    if ends := naming.named_ends(own) or naming.named_ends(table.names):
        return ends
    outcome.check_shape(table, origin)
    if _by_position(table):
        first = _saved_indexes(table)
        outcome.check_first_columns(table, first, origin)
        return first, first + 1
    ends = naming.named_ends(own, loosely=True) or naming.named_ends(table.names, loosely=True)
    if ends := ends or (_with_outer_columns(table) if table.outer else _by_elimination(table, table.width)):
        return ends
    raise InputError(
        f"cannot tell which columns of {origin.name} are the ends of an edge; it has "
        f"{naming.listed(table.names)}: pass --columns SRC,DST with two of them"
    )


def _by_elimination(table: Sample, width: int) -> tuple[int, int] | None:
    """Of the first `width` columns, the two that are neither measures nor row ids."""
    if width == 2:
        return 0, 1
    names = table.names
    left = [i for i in range(width) if not naming.is_attribute(names[i]) and i not in table.measures]
    if len(left) > 2:
        left = [index for index in left if not naming.is_row_id(names[index])]
    # Beside a lone `source`, an `id` is more likely the row's than the missing target's.
    lone = any(naming.is_direction(names[i]) for i in left) and any(naming.is_row_id(names[i]) for i in left)
    return (left[0], left[1]) if len(left) == 2 and not lone else None


def _with_outer_columns(table: Sample) -> tuple[int, int] | None:
    """An index or folder names hold an end if the table's own columns are too few for that."""
    names, width = table.names, table.width - table.outer
    plain = [
        index
        for index in range(table.width)
        if not naming.is_attribute(names[index]) and all(map(_can_be_label, table.column(index)))
    ]
    own, outer = [i for i in plain if i < width], [i for i in plain if i >= width]
    named = [index for index in outer if not naming.is_saved_index(names[index])]
    if len(named) == 2 and len(own) < 2:
        return named[0], named[1]
    if len(own) < 2 and len(ends := (named if own else outer) + own) == 2:
        return ends[0], ends[1]
    named = [index for index in named if not naming.is_row_id(names[index])]
    rivals = len(named) > 1 or any(naming.is_kind(names[i]) or naming.is_direction(names[i]) for i in named)
    return None if rivals or width < 2 else _by_elimination(table, width)


def _can_be_label(cell: str) -> bool:
    return not is_fraction(cell) and cell not in ("True", "False")


def _guess_weight(table: Sample, ends: tuple[int, int], origin: Origin) -> int | None:
    """The column named like a weight, else the first one of numbers, preferably after the ends."""
    others = [index for index in range(max(table.width, *map(len, table.rows), 0)) if index not in ends]
    if table.names and not _by_position(table):
        others = [index for index in others if index < len(table.names)]
        if (named := naming.named_weight(table.names, others)) is not None:
            return named
        others = [i for i in others if not naming.is_row_id(table.names[i]) and (table.names[i] or i)]
    else:
        others = [index for index in others if index > min(ends)]
    others.sort(key=lambda index: (index < max(ends), index < min(ends)))
    found = next((index for index in others if _has_numbers(table.column(index))), None)
    if origin.options.weighted and found is None and others:
        remedy = "pass --columns SRC,DST,WEIGHT if one holds the weights"
        origin.warn("weights", f"has no further column of numbers, so each row weighs 1: {remedy}")
    if found is not None and table.names and naming.is_time(table.names[found]):
        if not origin.options.weighted:
            return None
        remedy = "pass --columns SRC,DST,WEIGHT for another"
        origin.warn(
            "weights", f"has its weights taken from {table.names[found]!r}, which may be times: {remedy}"
        )
    return found


def _has_numbers(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if is_number(cell) or is_fraction(cell)]
    if numbers:
        return 2 * sum(bool(is_measure(cell)) for cell in cells) > len(cells)
    return any(cell.startswith("{") or cell.lower() in ("nan", "inf", "-inf") for cell in cells)


def _describe(table: Sample, columns: Columns, weight: int | None, origin: Origin) -> None:
    def shown(index: int) -> str:
        return repr(table.names[index]) if index < len(table.names) else f"column {index + 1}"

    if table.names or table.width > 2:
        origin.notes.append(f"edges go from {shown(columns.source)} to {shown(columns.target)}")
    if (count := table.width - len(columns.used)) > 0:
        first = [index for index in range(min(table.width, _MAX_NAMES_SHOWN)) if index not in columns.used]
        more = f" and {count - len(first):,} more" if count > len(first) else ""
        origin.notes.append(f"columns ignored: {', '.join(map(shown, first))}{more}")
    origin.note_weights(None if weight is None else f"the numbers in {shown(weight)}")
