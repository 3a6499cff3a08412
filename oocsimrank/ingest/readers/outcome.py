"""The check of a guess: do the first rows, read that way, look like edges?

Each rule knows one kind of table that parses as an edge list and is none. A finding that is certain
enough is a refusal, and any other a warning. Both name the option that reads such a table. The rules
that look at the columns are in `column_rules`, and those that look at the whole in `shape_rules`.
"""

import re
from collections.abc import Iterable

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import column_rules, shape_rules
from oocsimrank.ingest.readers import names as naming
from oocsimrank.ingest.readers.origin import Origin
from oocsimrank.ingest.readers.sample import Finding, Sample, is_fraction, is_integer

OVERRULE = "; if it is a plain edge list after all, name its ends with --columns"
_SHAPE_RULES = (
    shape_rules.matrix,
    shape_rules.transposed,
    shape_rules.interaction_lists,
    shape_rules.adjacency_lists,
)
"""Tried unless the names of the columns say `source` and `target`."""
_FIRST_COLUMN_RULES = (
    column_rules.dates,
    column_rules.neighbour_table,
    column_rules.times_or_row_ids,
    column_rules.row_numbers,
    column_rules.words_among_the_columns,
    column_rules.mostly_repeats,
)
"""Tried where nothing but their place makes two columns the ends."""


def check_shape(table: Sample, origin: Origin) -> None:
    if table.rows and not origin.options.holds_queries:
        _act((rule(table) for rule in _SHAPE_RULES), origin)


def check_first_columns(table: Sample, first: int, origin: Origin) -> None:
    """The ends were taken to be column `first` and the next."""
    if table.rows and table.width > first + 2:
        rules = (
            [column_rules.words_among_the_columns] if origin.options.holds_queries else _FIRST_COLUMN_RULES
        )
        _act((rule(table, first) for rule in rules), origin)


def _act(findings: Iterable[Finding | None], origin: Origin) -> None:
    """Only the first finding counts."""
    finding = next(filter(None, findings), None)
    if finding and finding.certain:
        raise InputError(f"{origin.name} {finding.problem}: {finding.remedy}{OVERRULE * finding.guessed}")
    if finding:
        origin.warn("layout", f"{finding.problem}: if so, {finding.remedy}")


def check_ends(table: Sample, ends: tuple[int, int], origin: Origin) -> None:
    """Warn of what may be wrong even if these columns are the ends."""
    options = origin.options
    labels = table.column(ends[0]) + table.column(ends[1])
    odd = next(filter(is_fraction, labels), None)
    if odd and table.from_text and all(is_fraction(label) or is_integer(label) for label in labels):
        problem = f"has labels such as {odd!r}, which are not plain integers"
        origin.warn("fractions", f"{problem}, so all labels are text, and 1.0 and 1 are two vertices")
    if options.holds_queries:
        return
    several = next(
        (label for label in labels if re.fullmatch(r"\d+[:,;| ][\d.]+[:,;| ][\d.:,;| ]+", label)), None
    )
    if several and all(map(is_integer, table.column(ends[0]))):
        origin.warn(
            "lists", f"has targets such as {several!r:.60}, each read as one label: write one edge a row"
        )
    if options.columns and ends == (0, 2) and (finding := shape_rules.interaction_lists(table)):
        origin.warn("lists", f"{finding.problem}, and only the first is read: {finding.remedy} for them all")
    if options.bipartite or max(ends) >= len(table.names):
        return
    names = [table.names[end] for end in ends]
    if naming.suggest_two_kinds(names, numbered=all(map(is_integer, labels))):
        origin.warn(
            "kinds",
            f"has the columns {names[0]!r} and {names[1]!r}, which suggest two kinds of thing: pass "
            "--bipartite to keep them apart and link them both ways",
        )
    for index, name in enumerate(table.names):  # Gephi's exports state each edge's direction
        if (
            name.lower() == "type"
            and not options.undirected
            and "undirected" in map(str.lower, table.column(index))
        ):
            origin.warn(
                "direction", f"says Undirected in its column {name!r}, but is read one way: pass --undirected"
            )
