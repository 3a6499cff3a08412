"""Rules for what may be wrong with a table even though its ends are in the right columns."""

import re

from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice import shape_rules
from oocsimrank.ingest.readers.choice.sample import Finding, Sample, is_fraction, is_integer
from oocsimrank.ingest.source import ReadOptions

Ends = tuple[int, int]


def fractional_labels(table: Sample, ends: Ends, options: ReadOptions) -> Finding | None:
    labels = table.column(ends[0]) + table.column(ends[1])
    odd = next(filter(is_fraction, labels), None)
    if not (odd and table.from_text and all(is_fraction(label) or is_integer(label) for label in labels)):
        return None
    problem = f"has labels such as {odd!r}, which are not plain integers, so all labels are text"
    return Finding(problem, "1.0 and 1 are two vertices unless you write them alike")


def lists_as_labels(table: Sample, ends: Ends, options: ReadOptions) -> Finding | None:
    """Most targets hold a separator with no blank after it, and no source does."""
    has_separator = re.compile(r"^[^\s/]+[,;|][^\s/]+$").match
    targets = table.column(ends[1])
    lists = list(filter(has_separator, targets))
    if not lists or 2 * len(lists) < len(targets) or any(map(has_separator, table.column(ends[0]))):
        return None
    are_plain = table.from_text and table.width == 2 and ":" not in lists[0]
    remedy = (
        "pass --format adjlist" + " --header" * bool(table.names) if are_plain else "write one edge a row"
    )
    return Finding(
        f"has targets such as {lists[0]!r:.60}, each read as one label", f"if they are lists, {remedy}"
    )


def measure_as_end(table: Sample, ends: Ends, options: ReadOptions) -> Finding | None:
    weight = naming.named_weight(table.names, ends) if table.width == len(table.names) == 2 else None
    if weight is None or options.columns or not naming.is_direction(table.names[1 - weight]):
        return None
    problem = (
        f"has only the columns {naming.listed(table.names)}, so {table.names[weight]!r} is read as an end"
    )
    return Finding(problem, "write it again with both ends")


def further_targets(table: Sample, ends: Ends, options: ReadOptions) -> Finding | None:
    finding = shape_rules.interaction_lists(table) if ends == (0, 2) else None
    return finding and finding._replace(problem=f"{finding.problem}, of which only the first is read")


def two_kinds(table: Sample, ends: Ends, options: ReadOptions) -> Finding | None:
    if options.bipartite or max(ends) >= len(table.names):
        return None
    names = [table.names[end] for end in ends]
    numbered = all(is_integer(label) for end in ends for label in table.column(end))
    if not naming.suggest_two_kinds(names, numbered):
        return None
    problem = f"has the columns {names[0]!r} and {names[1]!r}, which suggest two kinds of thing"
    return Finding(problem, "pass --bipartite to keep them apart and link them both ways")


def undirected_type(table: Sample, ends: Ends, options: ReadOptions) -> Finding | None:
    """Gephi's exports state each edge's direction in a column."""
    for index, name in enumerate(() if options.undirected or options.bipartite else table.names):
        if name.lower() == "type" and "undirected" in map(str.lower, table.column(index)):
            return Finding(
                f"says Undirected in its column {name!r}, but is read one way", "pass --undirected"
            )
    return None
