"""Rules for a table that holds a graph in another shape than one edge a row."""

from collections import Counter

from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.sample import Finding, Sample, is_fraction, is_measure, is_number
from oocsimrank.ingest.readers.matrices import dense

_MAX_EDGE_COLUMNS = 5
"""Two or three rows of more numbers than this are far more often an array than so many edges."""


def matrix(table: Sample) -> Finding | None:
    """An adjacency, biadjacency or incidence matrix."""
    found = dense.sampled_matrix(table)
    if not found or not found.is_plausible:
        return None
    if found.may_be_incidence and not found.cells.sum(axis=0).any():
        return Finding("looks like an incidence matrix", "pass --format incidence")
    if found.may_be_square:
        return Finding("looks like an adjacency matrix", "pass --format matrix")
    remedy = "pass --format matrix --bipartite to link its rows to its columns"
    if found.may_be_incidence:
        remedy = f"pass --format incidence if each column is an edge, or {remedy}"
    return Finding("looks like a matrix that is not square", remedy)


def transposed(table: Sample) -> Finding | None:
    """A row of sources and a row of targets, as a (2, m) array is saved, and perhaps one of weights."""
    rows = [list(filter(None, row)) for row in table.rows]
    if (
        table.outer
        or table.height not in (2, 3)
        or len(rows) != table.height
        or len({len(row) for row in rows}) > 1
    ):
        return None
    skipped = int(bool(table.names) and naming.is_saved_index(table.names[0]))
    if table.names and not naming.are_numbered(table.names[skipped:]):
        return None
    remedy = "pass --format transposed" + (" --header" if table.names and table.from_text else "")
    finding = Finding("looks like a row of sources and a row of targets", remedy)
    sources, targets = rows[0][skipped:], rows[1][skipped:]
    if len(sources) > 2 and naming.named_ends([rows[0][0], rows[1][0]]) == (0, 1):
        return finding
    # Further columns of edges hold weights or times, which seldom turn up in the other row as well.
    chained = bool(set(sources[2:]) & set(targets) or set(targets[2:]) & set(sources))
    chained &= all(source != target for source, target in zip(sources[2:], targets[2:], strict=True))
    if not any(map(is_measure, [*sources, *targets])):
        is_long = len(sources) > 2 * _MAX_EDGE_COLUMNS
        return finding if (chained or is_long) and (len(rows) == 2 or all(map(is_number, rows[2]))) else None
    if len(sources) < 2 * len(rows) or not all(
        is_number(c) and float(c) % 1 == 0 for c in [*sources, *targets]
    ):
        return None
    ends, later = (
        [abs(float(c)) for c in [*sources[part], *targets[part]]] for part in (slice(2), slice(2, None))
    )
    alike = max(later) <= 4 * (max(ends) + len(sources))
    if len(sources) > _MAX_EDGE_COLUMNS and (len(rows) == 2 or alike or len(sources) > 2 * _MAX_EDGE_COLUMNS):
        return finding
    return finding._replace(certain=chained or len(sources) == _MAX_EDGE_COLUMNS) if alike else None


def interaction_lists(table: Sample) -> Finding | None:
    """Cytoscape's SIF: a source, a relation and any number of targets."""
    rows = [row for row in table.rows if len(row) > 1]
    if table.names or not rows or min(map(len, rows)) < 3 or len(set(map(len, rows))) == 1:
        return None
    relations = {row[1] for row in rows}
    labels = {cell for row in rows for cell in (row[0], *row[2:])}
    if any(map(is_measure, relations)) or relations & labels or len(relations) == len(rows):
        return None
    if len({bool(is_measure(label)) for label in labels}) > 1:
        return None
    return Finding("seems to give a source, a relation and several targets in a row", "pass --format sif")


def adjacency_lists(table: Sample) -> Finding | None:
    """Rows of many lengths, each for another vertex."""
    rows = table.rows
    lengths = Counter(map(len, rows[1:]))
    if table.names or len(lengths) < 2 or len(set(table.column(0))) < len(rows):
        return None
    further = [cell for row in rows for cell in row[2:]]
    if not further or any(is_fraction(cell) or cell.startswith("{") for cell in further):
        return None
    # A few odd lines are faults, and a third number on some of them may be a weight.
    known = {cell for row in rows for cell in row[:2]}
    weights = (
        set(map(len, rows)) == {2, 3} and all(map(is_measure, further)) and not known.issuperset(further)
    )
    if weights or 5 * max(lengths.values()) > 4 * len(rows):
        return None
    return Finding("has rows of many lengths, like adjacency lists", "pass --format adjlist")
