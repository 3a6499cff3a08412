"""Which columns of a table are the ends and the weight, and whether the ends are two sides.

Each comes from the options, from the header, or from there being only one reading. Anything else is refused.
"""

import re
from collections.abc import Sequence

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning import rivals
from oocsimrank.ingest.readers.meaning.sample import (
    SAMPLE_ROWS,
    Sample,
    is_fraction,
    is_integer,
    is_measure,
    is_number,
    listed,
)
from oocsimrank.ingest.readers.origin import ONE_SIDE, Choice, Columns, Origin

Ends = tuple[int, int]
_MAX_NAMES_SHOWN = 12
_is_list = re.compile(r"[^\s/]+[,;|][^\s/]+").fullmatch
_is_year_or_month = re.compile(r"(19[5-9]|20[0-3])\d(0[1-9]|1[0-2])?").fullmatch


def choose_columns(table: Sample, origin: Origin) -> Columns:
    """The weight column is given only if its values must be read. The choice is put in the notes."""
    options, first = origin.options, origin.shared.first
    asked = [find_column(column, table, origin.name) for column in options.columns or _earlier(table, origin)]
    if len(set(asked)) < len(asked):
        raise InputError(
            f"--columns names column {max(asked, key=asked.count) + 1} twice: give different ones"
        )
    if asked:
        ends = asked[0], asked[1]
    elif first and (first.names, first.width) == (table.names, table.width):
        ends = first.columns.source, first.columns.target
    else:
        ends = _find_ends(table, origin)
    ends = _in_order_of_sides(table, ends, options.sides)
    weight = asked[2] if asked[2:] else _find_weight(table, ends, origin)
    _describe(table, ends, weight, origin)
    columns = Columns(*ends, weight if _offer_weights(table, weight, origin) else None)
    choice = Choice(table.names, table.width, columns, tuple(map(table.is_numbered, ends)))
    if first and not options.columns:
        _check_same_table(first, choice, table, origin)
    origin.shared.first = first or (choice if table.rows else None)
    if not options.holds_queries:
        _settle_sides(table, ends, first or choice, origin)
        _warn_of_ends(table, ends, origin)
    return columns


def find_column(column: str | int, table: Sample, name: str) -> int:
    if isinstance(column, str):
        for fold in (str, lambda name: name.strip().casefold()):
            matches = [index for index, name in enumerate(table.names) if fold(name) == fold(column)]
            if len(matches) > 1:
                raise InputError(f"{name} has several columns named {column!r}: pass --columns with numbers")
            if matches:
                return matches[0]
    width = len(table.names) or max(table.width, *map(len, table.rows), 0)
    if re.fullmatch(r"\s*\d{1,9}\s*", str(column)) and 1 <= int(column) <= width:
        return int(column) - 1
    raise table.refusal(
        name, f"has no column {column!r}", f"pass --columns with names, or numbers from 1 to {width}"
    )


def _earlier(table: Sample, origin: Origin) -> Sequence[str | int]:
    """The columns of the reading that made the store, if this table has them."""
    earlier = origin.options.earlier
    if not earlier or not earlier.columns:
        return ()
    if isinstance(earlier.columns[0], int):
        return earlier.columns if table.width == earlier.width and not naming.named_ends(table.names) else ()
    present = [column for column in earlier.columns if table.names.count(str(column)) == 1]
    return present if present[:2] == list(earlier.columns[:2]) else ()


def _saved_indexes(names: Sequence[str]) -> int:
    """How many columns of row labels stand first."""
    return next((index for index, name in enumerate(names) if not naming.is_saved_index(name)), 0)


def _by_position(table: Sample) -> bool:
    own = table.names[_saved_indexes(table.names) : table.width - table.outer]
    return not table.names or naming.are_numbered(own)


def _find_ends(table: Sample, origin: Origin) -> Ends:
    if table.width < 2:
        raise table.refusal(origin.name, "has fewer than two columns", "an edge needs a source and a target")
    own = table.width - table.outer
    dates = [index for index in range(len(table.names)) if table.width > 3 and table.has_dates(index)]
    names = [name * (len(dates) < 2 or index not in dates) for index, name in enumerate(table.names)]
    if ends := naming.named_ends(names[:own]) or naming.named_ends(names) or _ends_of_sides(names, origin):
        return ends
    rivals.check_shape(table, origin)
    if _by_position(table):
        first = _saved_indexes(table.names)
        rivals.check_first_columns(table, first, origin)
        return first, first + 1
    names = [name * (not table.has_fractions(index)) for index, name in enumerate(names)]
    ends = naming.named_ends(names[:own], loosely=True) or naming.named_ends(names, loosely=True)
    if ends := ends or (_with_outer_columns(table) if table.outer else _by_elimination(table, own)):
        return ends
    remedy = "pass --columns SRC,DST with two of them"
    raise table.refusal(origin.name, "does not say which columns are the ends of an edge", remedy)


def _ends_of_sides(names: Sequence[str], origin: Origin) -> Ends | None:
    """The columns that are named like the two sides."""
    stems = [naming.stem(side) for side in origin.options.sides or ()]
    found = [[i for i, name in enumerate(names) if stem and naming.stem(name) == stem] for stem in stems]
    return (found[0][0], found[1][0]) if list(map(len, found)) == [1, 1] and found[0] != found[1] else None


def _in_order_of_sides(table: Sample, ends: Ends, sides: tuple[str, str] | None) -> Ends:
    """A side goes with the column of its name, wherever that stands."""
    if not sides or max(ends) >= len(table.names):
        return ends

    def matches(order: Ends) -> int:
        return sum(
            bool(naming.stem(side) & naming.stem(name)) or side.casefold() == name.casefold()
            for side, name in zip(sides, (table.names[end] for end in order), strict=True)
        )

    return max(ends, ends[::-1], key=matches)


def _by_elimination(table: Sample, width: int) -> Ends | None:
    """Of the first `width` columns, the only two that are neither measures nor row ids."""
    names = table.names
    left = [i for i in range(width) if not naming.is_attribute(names[i])]
    if width == 2:
        return None if len(left) == 1 and naming.is_direction(names[left[0]]) else (0, 1)
    floats = [i for i in table.measures if not naming.is_id(names[i])]
    left = [i for i in left if not (i in floats or table.has_fractions(i) or table.has_dates(i))]
    if len(left) > 2:
        labels = {cell for i in left if not naming.is_row_id(names[i]) for cell in table.column(i)}
        counts = [str(number) for number in range(SAMPLE_ROWS + 1)]
        for i in [i for i in left if naming.is_row_id(names[i])]:  # but in `id,parent,depth` it is an end
            ids = table.column(i)
            if ids in (counts[: len(ids)], counts[1:][: len(ids)]) or 2 * len(labels & {*ids}) < len({*ids}):
                left.remove(i)
    things = [index for index in left if naming.is_id(names[index]) or naming.is_kind(names[index])]
    if things == left[:2] and all(table.has_ratings(i) or table.has_times(i) for i in left[2:]):
        left = things
    # Beside a lone `source`, an `id` is more likely the row's than the missing target's.
    lone = any(naming.is_direction(names[i]) for i in left) and any(naming.is_row_id(names[i]) for i in left)
    return (left[0], left[1]) if len(left) == 2 and not lone else None


def _with_outer_columns(table: Sample) -> Ends | None:
    """An index or folder names hold an end if the table's own columns are too few for that."""
    names, width = table.names, table.width - table.outer
    plain = [
        index
        for index in range(table.width)
        if not naming.is_attribute(names[index])
        and not any(is_fraction(cell) or cell in ("True", "False") for cell in table.column(index))
    ]
    own, outer = [i for i in plain if i < width], [i for i in plain if i >= width]
    named = [index for index in outer if not naming.is_saved_index(names[index])]
    if len(named) == 2 and len(own) < 2:
        return named[0], named[1]
    if len(own) < 2 and len(ends := (named if own else outer) + own) == 2:
        return ends[0], ends[1]
    named = [index for index in named if not naming.is_row_id(names[index])]
    in_doubt = len(named) > 1 or any(naming.is_kind(names[i]) or naming.is_direction(names[i]) for i in named)
    return None if in_doubt or width < 2 else _by_elimination(table, width)


def _find_weight(table: Sample, ends: Ends, origin: Origin) -> int | None:
    """The one column that is named like a weight, or else the only one of numbers but ids and times."""
    options, names = origin.options, () if _by_position(table) else table.names
    width = len(table.names) or max(table.width, *map(len, table.rows), 0)
    spare = [i for i in range(_saved_indexes(table.names), width) if i not in ends]
    found = naming.named_weights(names, spare) if names else []
    found = found or [index for index in spare if _may_weigh(table, index, names[index] if names else "")]
    if len(found) == 1:
        return found[0]
    naming_it = (
        f"--columns {ends[0] + 1},{ends[1] + 1},{f'{found[0] + 1} or the like' if found else 'WEIGHT'}"
    )
    if spare and options.needs_weights and (found or not options.earlier):
        counting = ["--count-rows to weigh an edge by its rows"] * bool(options.weighted)
        remedy = ", or ".join([f"{naming_it} to name it", *counting][:: 1 if found else -1])
        problem = f"has {'several columns that look' if found else 'no column that looks'} like a weight"
        raise table.refusal(origin.name, problem, f"pass {remedy}")
    if found and options.weighted is None:
        origin.hints.append(f"several columns of numbers are ignored; {naming_it} names a weight")
    return found[0] if table.is_full_product and found else None


def _may_weigh(table: Sample, index: int, name: str) -> bool:
    cells = table.filled(index)
    is_thing = naming.is_id(name) or (naming.is_kind(name) and len(naming.tokens(name)) == 1)
    if is_thing or naming.is_time(name) or table.has_times(index):
        return False
    if any(cell.startswith("{") for cell in cells):
        return True
    values = [int(cell) for cell in cells if is_integer(cell)]
    is_serial = len({*values}) > 2 and values == sorted(values) and values[0] > max(1000, values[-1] / 2)
    if is_serial or (len(cells) > 2 and all(map(_is_year_or_month, cells))):
        return False
    has_numbers = any(is_number(cell) or is_fraction(cell) for cell in cells)
    return has_numbers and 2 * sum(map(bool, map(is_measure, cells))) > len(cells)


def _offer_weights(table: Sample, weight: int | None, origin: Origin) -> bool:
    if weight is None:
        return origin.offer_weights(None)
    if attributes := [cell for cell in table.column(weight) if cell.startswith("{")]:
        named = any(re.search(r"""['"]weight['"]""", cell) for cell in attributes)
        asked = origin.options.needs_weights
        return origin.offer_weights("the `weight` attributes" if named or asked else None, named)
    name = table.names[weight] if weight < len(table.names) else ""
    return origin.offer_weights(
        f"the numbers in {_shown(table, weight)}",
        named=naming.tokens(name) == ("weight",),
        skips_zeros=(naming.is_tally(name) or table.is_full_product)
        and (not origin.options.holds_queries or bool(origin.options.earlier)),
        skips_missing=table.is_full_product,
    )


def _check_same_table(first: Choice, later: Choice, table: Sample, origin: Origin) -> None:
    """Parts must have the same ends. Among the files of a data set, a table of titles has others."""

    def meaning(choice: Choice) -> object:
        names = choice.end_names
        is_neutral = naming.named_ends(names) or naming.are_numbered(names)
        return [] if is_neutral else list(map(naming.tokens, names))

    looks_alike = (first.width, first.numbered) == (later.width, later.numbered)
    is_stranger = origin.in_folder and table.rows and not looks_alike and not naming.named_ends(later.names)
    if is_stranger or (later.names and meaning(first) != meaning(later)):
        before = listed(first.names) if first.names else f"{first.width} columns without a header"
        remedy = "pass only the files that hold the edges, by name, and --columns if their headers differ"
        raise table.refusal(origin.name, f"is another table than the first, which has {before}", remedy)


def _settle_sides(table: Sample, ends: Ends, first: Choice, origin: Origin) -> None:
    names, spare = first.end_names, [index for index in range(table.width) if index not in ends]
    if len({*names} - {""}) == 2 and not _by_position(table):
        origin.sides = names[0], names[1]
    if origin.options.bipartite is None and origin.sides:
        two_kinds = naming.are_two_kinds(*origin.sides)
        if two_kinds and all(first.numbered):
            origin.take_two_sides()
            origin.hints.append(f"{listed(names)} are two sides; --no-bipartite makes them one")
        elif two_kinds:
            origin.keeps_apart = True
            origin.hints.append(f"{listed(names)} may be two sides; --bipartite links them both ways")
        elif two_kinds is None:
            origin.keeps_apart = any(first.numbered)
    elif origin.options.bipartite is None and all(first.numbered):
        has_ratings = any(table.has_ratings(i) and len(set(table.column(i))) > 2 for i in spare)
        (origin.hints if has_ratings else origin.notes).append(ONE_SIDE)
        if has_ratings and any(map(table.has_times, spare)):
            remedy = "pass --bipartite if its ends are two kinds of thing, or --no-bipartite if not"
            origin.warn("sides", f"looks like ratings, but has no header: {remedy}")


def _warn_of_ends(table: Sample, ends: Ends, origin: Origin) -> None:
    types = [table.column(index) for index, name in enumerate(table.names) if name.lower() == "type"]
    says_undirected = any(cell.lower() == "undirected" for cells in types for cell in cells)  # as Gephi does
    if says_undirected and not (origin.options.undirected or origin.options.bipartite):
        origin.warn("type", "says Undirected in its column `Type`, but is read one way: pass --undirected")
    sources, targets = (list(filter(_is_list, table.column(end))) for end in ends)
    if not sources and 2 * len(targets) > len(table.rows):
        remedy = "if they are lists, write one edge a row"
        origin.warn("lists", f"has targets such as {targets[0]!r:.60}, each read as one label: {remedy}")


def _shown(table: Sample, index: int) -> str:
    return repr(table.names[index]) if index < len(table.names) else f"column {index + 1}"


def _describe(table: Sample, ends: Ends, weight: int | None, origin: Origin) -> None:
    if table.names or table.width > 2:
        origin.notes.append(f"edges go from {_shown(table, ends[0])} to {_shown(table, ends[1])}")
    if ignored := [index for index in range(table.width) if index not in (*ends, weight)]:
        shown = ", ".join(_shown(table, index) for index in ignored[:_MAX_NAMES_SHOWN])
        origin.notes.append(f"columns ignored: {shown}{', ...' * (len(ignored) > _MAX_NAMES_SHOWN)}")
