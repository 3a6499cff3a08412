"""Rules for a table whose first two columns may not be the ends. `first` is the first of those two.

A sorted edge list has a rising first column, a tree has a unique one, and ratings never have it as a
target. So no rule rests on the first column alone: the next two must also look like a pair of ends.
"""

import re
from itertools import pairwise
from math import gcd

from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.sample import (
    Finding,
    Sample,
    is_date_or_time,
    is_integer,
    is_measure,
    is_number,
)

_MANY_ROWS = 50
"""A pattern that holds for this many rows is not chance."""
_MAX_RATING = 10
"""A third column of integers up to this is as likely to hold ratings or counts as vertices."""
_MIN_TICK = 5
"""Vertex numbers are often all even or the like, but seldom this far apart throughout."""
_LONG_ID_DIGITS = 6
"""Ids this long, such as telephone numbers, need not recur in a sample to be taken as of one kind."""
_UNIX_TIMES = (6e8, 2.2e9)
"""The years 1989 to 2039, in seconds."""
_is_compact_date = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?").fullmatch


def _three_columns(table: Sample, first: int) -> tuple[list[str], list[str], list[str]]:
    rows = [row for row in table.rows if len(row) > first + 2]
    if 2 * len(rows) < len(table.rows):
        return [], [], []
    return [row[first] for row in rows], [row[first + 1] for row in rows], [row[first + 2] for row in rows]


def _later_columns(problem: str, first: int, certain: bool = True) -> Finding:
    return Finding(problem, f"pass --columns {first + 2},{first + 3}", certain)


def dates(table: Sample, first: int) -> Finding | None:
    others = [i for i in range(first, table.width) if not all(map(is_date_or_time, table.column(i)))]
    if len(others) < 2 or others[0] == first:
        return None
    return Finding("starts its rows with a date or a time", f"pass --columns {others[0] + 1},{others[1] + 1}")


def row_numbers(table: Sample, first: int) -> Finding | None:
    """A first column that counts the rows, as a frame's index does when saved without a header."""
    lead, second, third = _three_columns(table, first)
    if len(lead) < 3 or not all(map(is_integer, lead + second + third)):
        return None
    numbers, seconds = list(map(int, lead)), list(map(int, second))
    if any(after != before + 1 for before, after in pairwise(numbers)) or seconds[:-1] == numbers[1:]:
        return None
    is_tree = all(parent < child for child, parent in zip(numbers, seconds, strict=True))
    problem, alike = "seems to number its rows in the first column", _are_of_one_kind(second, third)
    if all(map(_is_timestamp, third)):
        return None
    if len(lead) >= _MANY_ROWS and len(set(third)) > 2 * _MAX_RATING:
        return (_unclear(table) if alike else None) if is_tree else _later_columns(problem, first)
    if is_tree or not (alike or (_are_of_one_size(second, third) and not _are_ratings(third))):
        return None
    return _later_columns(problem, first, certain=alike and len(lead) >= 8 and not _are_ratings(third))


def times_or_row_ids(table: Sample, first: int) -> Finding | None:
    """A first column that only rises or is unique, is never a target, and is unlike the next two."""
    lead, second, third = _three_columns(table, first)
    if not lead or (10 * len(set(lead) & set(second)) > len(set(lead)) and not _are_ticks(lead, second)):
        return None
    alike, unique = _are_of_one_kind(second, third), len(set(lead)) == len(lead) > 2
    if not all(map(is_integer, second + third)):
        are_names = not any(map(is_measure, second + third))
        certain = True if alike and are_names and all(map(is_number, lead)) else None
    elif all(map(is_number, lead)):
        certain = _is_clock(lead, second, third, alike)
    else:
        certain = not _are_ratings(third) if unique and alike else None
    problem = "seems to have times or row ids in its first column"
    return None if certain is None else _later_columns(problem, first, certain)


def _is_clock(lead: list[str], second: list[str], third: list[str], alike: bool) -> bool | None:
    """For three columns of numbers: True if the first holds times or ids, False if it may, else None."""
    values, ids = list(map(float, lead)), list(map(int, second + third))
    distinct = len(set(values))
    ordered = distinct > 1 and sorted(values) in (values, values[::-1])
    if alike and any(value % 1 for value in values):
        return True
    if all(map(_is_timestamp, lead)) and (alike or (ordered and len(lead[0]) not in map(len, second))):
        return True
    ticks, ratings = _are_ticks(lead, second), _are_ratings(third)
    repeats = 10 * len(set(zip(lead, second, strict=True))) <= 9 * len(lead)
    has_gaps = max(values) - min(values) > 2 * distinct
    if not alike:  # a log of two kinds of thing, whose third column is no weight and no time
        is_log = ordered and has_gaps and not ratings and not all(map(_is_timestamp, third))
        return (ticks and repeats) if is_log and (ticks or (repeats and min(values) > max(ids))) else None
    apart = min(values) > max(ids) or max(values) < min(ids)
    if not (ordered or distinct == len(lead) > 2) or not (apart or ticks or repeats):
        return None
    return repeats or not ratings or (ticks and distinct > 3) or (has_gaps and min(values) > 1000 * max(ids))


def words_among_the_columns(table: Sample, first: int) -> Finding | None:
    """Text without a header, as in `ann knows bo` or `1 -> 2`."""
    rows = [row for row in table.rows if len(row) == table.width]
    if table.names or not table.from_text or not rows:
        return None
    source, middle, third = (all(is_integer(row[index]) for row in rows) for index in range(3))
    if source and third and not middle:
        return _unclear(table)
    return (
        None
        if (source and middle) or all(is_measure(c) for row in rows for c in row[2:])
        else _unclear(table)
    )


def neighbour_table(table: Sample, first: int) -> Finding | None:
    """Adjacency lists of one length: each vertex has a row, and all cells name vertices."""
    rows, keys = table.rows, table.column(0)
    if first or not table.from_text or table.width < 4 or not 4 <= len(set(keys)) == len(rows):
        return None
    if any(len(set(row[1:])) != table.width - 1 for row in rows):
        return None
    cells = {cell for row in rows for cell in row[1:]}
    numbered = all(map(is_integer, [*keys, *cells]))
    finding = Finding("seems to list several neighbours in each row", "pass --format adjlist")
    if cells <= set(keys):
        return finding._replace(certain=not numbered or len(rows) >= _MANY_ROWS)
    if not numbered or len(rows) < _MANY_ROWS or table.height == len(rows):
        return None
    largest = [max(map(int, table.column(index))) for index in range(1, table.width)]
    return finding if 4 * max(largest) <= 5 * min(largest) else None


def mostly_repeats(table: Sample, first: int) -> Finding | None:
    edges = len({tuple(row[first : first + 2]) for row in table.rows})
    if len(table.rows) < _MANY_ROWS or 20 * edges > len(table.rows):
        return None
    problem = (
        f"has only {edges} different edges in its first {len(table.rows)} rows, so the ends may be elsewhere"
    )
    return Finding(problem, "pass --columns SRC,DST", certain=False)


def _unclear(table: Sample) -> Finding:
    problem = (
        "does not show which columns are the ends of an edge; its first row has "
        f"{naming.listed(table.rows[0])}"
    )
    return Finding(problem, "pass --columns SRC,DST with two numbers from 1", guessed=False)


def _are_of_one_kind(sources: list[str], targets: list[str]) -> bool:
    """Whether two columns draw on the same labels, and yet are seldom equal in a row."""
    if 10 * sum(source == target for source, target in zip(sources, targets, strict=True)) > len(sources):
        return False
    shared = 10 * len(set(sources) & set(targets)) >= min(len(set(sources)), len(set(targets)))
    if not all(map(is_integer, sources + targets)):
        return shared
    lengths = set(map(len, sources + targets))
    long_ids = min(lengths) >= _LONG_ID_DIGITS and len(lengths) == 1 and not all(map(_is_timestamp, targets))
    return _are_of_one_size(sources, targets) and (shared or long_ids)


def _are_of_one_size(sources: list[str], targets: list[str]) -> bool:
    low, high = sorted(max(abs(int(cell)) for cell in column) for column in (sources, targets))
    return high <= 4 * low


def _are_ticks(lead: list[str], second: list[str]) -> bool:
    """Whether the first column moves in steps, as a sensor's clock does, and the second does not."""
    if not all(map(is_integer, lead + second)) or len(set(lead)) < 3:
        return False
    step, other = (gcd(*(int(cell) - int(column[0]) for cell in column)) for column in (lead, second))
    return step >= _MIN_TICK and (other == 0 or other % step != 0)


def _are_ratings(cells: list[str]) -> bool:
    return all(abs(int(cell)) <= _MAX_RATING for cell in cells)


def _is_timestamp(cell: str) -> bool:
    """Unix time in seconds or thousandths of them down to nanoseconds, or a date such as 20240105."""
    least, most = _UNIX_TIMES
    return bool(_is_compact_date(cell)) or any(
        least <= float(cell) / 1000**power <= most for power in range(4)
    )
