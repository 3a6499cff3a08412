"""Whether a table has another reading than an edge in the first two columns of each row.

No rule here decides anything. Each gives a reason to ask, and the options for the other reading.
"""

import itertools
from collections import Counter
from math import gcd

import numpy as np

from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.margins import entry_value, find_margins, is_entry
from oocsimrank.ingest.readers.meaning.sample import Sample, is_fraction, is_integer, is_measure
from oocsimrank.ingest.readers.origin import Origin
from oocsimrank.ingest.source import ReadOptions

Rival = tuple[str, str] | None
"""What the table may be, and the options that read it so."""
_FEW_ROWS, _MANY_ROWS = 8, 50
"""Small numbers fit any pattern by chance in a few rows, and none in many."""
_MAX_EDGE_COLUMNS = 5
"""Two rows of more numbers than this are far more often an array than two edges."""
_MIN_TICK = 5
"""Vertex numbers are often all even or the like, but seldom this far apart throughout."""


def check_shape(table: Sample, origin: Origin) -> None:
    if table.rows and not origin.options.holds_queries:
        _ask(_matrix(table) or _transposed(table) or _lists(table, origin.options), table, 0, origin)


def check_first_columns(table: Sample, first: int, origin: Origin) -> None:
    """The ends were taken to be column `first` and the next."""
    if table.rows and table.width > first + 2:
        rival = None if origin.options.holds_queries else _measures(table, first) or _log(table, first)
        _ask(rival or _words(table, first), table, first, origin)


def _ask(rival: Rival, table: Sample, first: int, origin: Origin) -> None:
    if rival:
        overrule = f"or pass --columns {first + 1},{first + 2} if those are the ends of one edge"
        raise table.refusal(origin.name, rival[0], f"pass {rival[1]}; {overrule}")


def _matrix(table: Sample) -> Rival:
    """Numbers throughout, in which the first two columns are like the others: units, or mostly zeros."""
    rows = [table.names, *table.rows] if table.names else table.rows
    if table.outer:
        rows = [[row[-1] * bool(number), *row[: -table.outer]] for number, row in enumerate(rows)]
    names, labelled = find_margins(rows, table.height, None if table.from_text else bool(table.names))
    body = [row[labelled:] for row in rows[bool(names) :]]
    labels = [row[0] for row in rows[bool(names) :] if labelled]
    width = len(names) or len(body[0])
    has_words = bool(names and labels) and not all(map(is_integer, labels))
    if width < 3 - has_words or any(len(row) > width or not (names or len(row) == width) for row in body):
        return None
    if any(map(naming.is_attribute, names[:100])) or not all(map(is_entry, itertools.chain(*body))):
        return None
    cells = np.array([[*map(entry_value, row), *[0] * (width - len(row))] for row in body]).clip(-1e9, 1e9)
    height = table.height and table.height + bool(table.names) - bool(names)
    is_whole = height == len(body)
    square = bool(set(labels) & set(names)) if has_words else height in (width, None) and len(body) <= width
    corner, zeros, units = cells[:, : len(body)], (cells == 0).mean(axis=0), np.isin(cells, (-1, 0, 1)).all()
    has_pairs = units and is_whole and (np.count_nonzero(cells, axis=0) == 2).all()
    if len(body) < 3 and (not names or naming.are_numbered(names)):
        return None
    if width == 2 and not has_pairs:
        return None
    if has_pairs and not cells.sum(axis=0).any():
        return "looks like an incidence matrix", "--format incidence"
    if square and (units or not corner.diagonal().any() or (width > 3 and np.array_equal(corner, corner.T))):
        return "looks like an adjacency matrix", "--format matrix"
    is_sparse = (width > 3 or names) and zeros.mean() >= 1 / 3 and zeros[:2].min() >= 1 / 5
    is_labelled = has_words and not table.outer and len(set(labels)) == len(labels)
    # Four different edges can have 0 and 1 as their labels, and more if they repeat with weight 1.
    are_units = units and (width > 3 or names or has_pairs or (len(body) > 4 and not cells[:, 2].all()))
    if not (is_sparse or is_labelled or are_units or (square and (cells[:, :2] % 1).any(axis=0).all())):
        return None
    incidence = "--format incidence if each column is an edge, or " * bool(has_pairs)
    return "looks like a matrix", "--format matrix" if square else f"{incidence}--format matrix --bipartite"


def _transposed(table: Sample) -> Rival:
    """A row of sources and a row of targets, as a (2, m) array is saved, and perhaps one of weights."""
    rows, skipped = table.rows, int(bool(table.names) and naming.is_saved_index(table.names[0]))
    is_unnamed = not table.names or naming.are_numbered(table.names[skipped:])
    if (
        table.outer
        or not is_unnamed
        or not table.height == len(rows) in (2, 3)
        or len(set(map(len, rows))) > 1
    ):
        return None
    sources, targets = (list(filter(None, row[skipped:])) for row in rows[:2])
    cells, width = [*sources, *targets], len(sources)
    if all(map(is_integer, cells)) and width >= 2 * len(rows):  # weights and times are seldom like the ends
        fits = max(map(int, cells)) <= 4 * (max(map(int, sources[:2] + targets[:2])) + width)
        fits |= width > (len(rows) - 1) * _MAX_EDGE_COLUMNS
    else:
        chained = set(sources[2:]) & set(targets) or set(targets[2:]) & set(sources)
        fits = (
            bool(chained)
            and sources[2:] != targets[2:]
            and not any(map(is_measure, cells))
            and len(rows) == 2
        )
    if not fits and not (width > 2 and naming.named_ends(sources[:1] + targets[:1])):
        return None
    header = " --header" * bool(table.names and table.from_text)
    return "looks like a row of sources and a row of targets", f"--format transposed{header}"


def _lists(table: Sample, options: ReadOptions) -> Rival:
    """Rows of many lengths, or rows in which every cell is like a vertex."""
    rows, lengths, keys = table.rows, Counter(map(len, table.rows)), set(table.column(0))
    further, header = [cell for row in rows for cell in row[2:]], " --header" * bool(table.names)
    if not table.from_text or (table.names and not naming.are_numbered(table.names)) or not further:
        return None
    if any(cell[:1] in "{" or is_fraction(cell) for cell in further):
        return None
    relations = [row[1] for row in rows if row[1:]]
    are_relations = not any(map(is_measure, relations)) and not set(relations) & {*keys, *further}
    if are_relations and len(set(relations)) < len(relations) and len(lengths) > 1 and 2 not in lengths:
        return "seems to give a source, a relation and several targets in a row", f"--format sif{header}"
    has_keys, are_known = len(keys) == len(rows), {*keys, *relations}.issuperset(further)
    if len(lengths) == 1:  # nearest neighbours, or baskets of one size
        tops = {max(map(len, table.column(index))) for index in range(1, table.width)}
        alike = (has_keys and len(tops) == 1) or table.width > _MAX_EDGE_COLUMNS
        alike = alike and len(rows) >= _MANY_ROWS and all(map(is_integer, relations + further))
        fits = min(table.width, len(rows)) > 3 and (alike or (has_keys and keys >= {*relations, *further}))
        fits = fits and all(len(set(row[1:])) == len(row) - 1 for row in rows)
    elif set(lengths) == {2, 3} and all(map(is_measure, further)):  # or else some rows have a weight
        fits = has_keys and are_known and not options.weighted
    else:  # a few odd rows are faults
        fits = (
            5 * max(lengths.values()) <= 4 * len(rows)
            and not len(set(map(len, rows[1:]))) == 1 < len(rows) - 2
        )
    remedies = [
        f"--format adjlist{header} for a vertex and its targets",
        f"--format baskets{header} for baskets",
    ]
    return (
        ("seems to have a list in each row", ", or ".join(remedies[:: 1 if has_keys else -1]))
        if fits
        else None
    )


def _other_ends(problem: str, source: int, target: int) -> Rival:
    return (
        problem,
        f"--columns {source + 1},{target + 1}, and also --bipartite if those are two kinds of thing",
    )


def _measures(table: Sample, first: int) -> Rival:
    """Times or fractions where an end should be, while two other columns could be the ends."""
    labels = [i for i in range(first, table.width) if not (table.has_times(i) or table.has_fractions(i))]
    if len(labels) < 2 or labels[:2] == [first, first + 1]:
        return None
    return _other_ends(f"has times or fractions in column {first + 1 + (labels[0] == first)}", *labels[:2])


def _words(table: Sample, first: int) -> Rival:
    """More text than two ends need, as in `ann knows bo` or `1 -> 2`."""
    columns = [set(table.column(index)) for index in range(first, min(table.width, first + 12))]
    numbered = [all(map(is_integer, column)) for column in columns]
    only_measures = all(map(is_measure, itertools.chain(*columns[2:])))
    if (numbered[0] and numbered[1]) or (only_measures and numbered[:3] != [True, False, True]):
        return None
    pairs = itertools.combinations(range(len(columns)), 2)
    shared, source, target = max((len(columns[i] & columns[j]), -i, -j) for i, j in pairs)
    problem = "does not show which columns are the ends of an edge"
    if shared and target != -1:
        return _other_ends(problem, first - source, first - target)
    return problem, "--columns SRC,DST with two numbers from 1"


def _log(table: Sample, first: int) -> Rival:
    """A clock or a row number first, and then two columns of numbers that look more like the ends.

    A sorted edge list has a rising first column too, and a tree a unique one. So that alone is no reason.
    """
    rows = [row[first : first + 3] for row in table.rows if len(row) > first + 2]
    if len(rows) < 2 or table.has_times(first + 2) or not all(is_integer(c) for row in rows for c in row[1:]):
        return None
    second, third = ([int(row[column]) for row in rows] for column in (1, 2))
    low, high = sorted(max(map(abs, column)) for column in (second, third))
    # Long ids, such as telephone numbers, need not recur in a sample to be of one kind.
    shared = 10 * len({*second} & {*third}) >= min(len({*second}), len({*third})) or low > 10**6
    alike = shared and high <= 4 * low and 10 * sum(row[1] == row[2] for row in rows) <= len(rows)
    distinct, ratings = len({row[0] for row in rows}), table.has_ratings(first + 2)
    rival = _other_ends("seems to have times or row numbers in its first column", first + 1, first + 2)
    if not all(is_integer(row[0]) for row in rows):
        return rival if alike and not ratings and distinct in (1, len(rows)) else None
    lead = [int(row[0]) for row in rows]
    narrow, wide = sorted((max(lead), max(third)))
    if len(rows) >= _MANY_ROWS and 10 * max(second) < narrow > wide / 2 and 4 * distinct > len(rows):
        return _other_ends("seems to have a relation between two ends", first, first + 2)
    step, other = (gcd(*(value - column[0] for value in column)) for column in (lead, second))
    ticks = distinct > 2 and step >= _MIN_TICK and (other == 0 or other % step != 0)
    is_tree = all(parent < child for child, parent in zip(lead, second, strict=True))
    if lead == list(range(lead[0], lead[0] + len(rows))) and second[:-1] != lead[1:] and not is_tree:
        varied = len(rows) >= _MANY_ROWS and len({*third}) > _MANY_ROWS // 2
        return rival if varied or (alike and (not ratings or len(rows) >= _FEW_ROWS)) else None
    apart = ticks or not {*lead} & {*second, *third}
    repeats = 10 * len({(row[0], row[1]) for row in rows}) <= 9 * len(rows)
    ordered = distinct > 1 and sorted(lead) in (lead, lead[::-1])
    is_clock = (
        (not ratings or repeats or ticks or min(lead) > 1000 * high) if alike else repeats and not ratings
    )
    return rival if apart and is_clock and (ordered or (alike and distinct == len(rows))) else None
