"""The check of a guess: do the first rows, read that way, look like edges?

Each rule knows one kind of table that parses as an edge list and is none. A finding that is certain
enough is a refusal, and any other a warning. Both name the option that reads such a table.
"""

from collections.abc import Iterable

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import column_rules, end_rules, shape_rules
from oocsimrank.ingest.readers.choice.sample import Finding, Sample
from oocsimrank.ingest.readers.origin import Origin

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
_END_RULES = (
    end_rules.fractional_labels,
    end_rules.lists_as_labels,
    end_rules.measure_as_end,
    end_rules.further_targets,
    end_rules.two_kinds,
    end_rules.undirected_type,
)
"""Tried however the ends were chosen. These only warn."""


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
    for rule in () if origin.options.holds_queries else _END_RULES:
        if finding := rule(table, ends, origin.options):
            origin.warn(rule.__name__, f"{finding.problem}: {finding.remedy}")
