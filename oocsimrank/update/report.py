"""What an update did, and what it could not find."""

from pathlib import Path
from typing import Any, TypedDict

from oocsimrank.runtime.wording import counted

SHOWN_MISSING = 10
"""Enough to see what is wrong with a file."""


class UpdateReport(TypedDict):
    """What `Graph.update` returns. An edge that goes both ways counts once, except in `edges`."""

    vertices: int
    edges: int
    """With `vertices`, the size of the graph now."""
    added_vertices: int
    added_edges: int
    existing_edges: int
    """Those that were to be added and were there. With weights, they have gained weight."""
    removed_vertices: int
    removed_edges: int
    """With the edges of removed vertices."""
    missing_vertices: int
    missing_edges: int
    """With `missing_vertices`, those that were to be removed and were not there."""
    first_missing_vertices: list[int | str]
    first_missing_edges: list[list[int | str]]
    already_applied: bool
    """Whether nothing was done, since the last update was of these very files."""


def empty_report(vertices: int, edges: int) -> UpdateReport:
    report: Any = dict.fromkeys(UpdateReport.__annotations__, 0)
    lists: dict[str, list[Any]] = {"first_missing_vertices": [], "first_missing_edges": []}
    return {**report, **lists, "vertices": vertices, "edges": edges, "already_applied": False}  # type: ignore[typeddict-item]


def changes_graph(report: UpdateReport, weighted: bool) -> bool:
    counts = (
        report["added_vertices"],
        report["added_edges"],
        report["removed_vertices"],
        report["removed_edges"],
    )
    return any(counts) or (weighted and report["existing_edges"] > 0)


def summary(path: Path, report: UpdateReport, weighted: bool, notes: list[str]) -> str:
    lines = [
        f"{path}: {_sizes(report['vertices'], report['edges'])}",
        f"removed {_sizes(report['removed_vertices'], report['removed_edges'])}",
        f"added {_sizes(report['added_vertices'], report['added_edges'])}",
    ]
    if count := report["existing_edges"]:
        outcome = "gained weight" if weighted else "stayed the same"
        lines.append(f"{_edges(count)} to add {'was' if count == 1 else 'were'} there already, and {outcome}")
    if count := report["missing_vertices"]:
        lines.append(_missing(_vertices(count), count, list(map(repr, report["first_missing_vertices"]))))
    if count := report["missing_edges"]:
        edges = [f"({source!r}, {target!r})" for source, target in report["first_missing_edges"]]
        lines.append(_missing(_edges(count), count, edges))
    return "\n  ".join(lines + notes)


def _missing(what: str, count: int, first: list[str]) -> str:
    more = f", and {count - len(first):,} more" if count > len(first) else ""
    return f"did not find {what} to remove: {', '.join(first)}{more}"


def _sizes(vertices: int, edges: int) -> str:
    return f"{_vertices(vertices)} and {_edges(edges)}"


def _vertices(count: int) -> str:
    return counted(count, "vertex", "vertices")


def _edges(count: int) -> str:
    return counted(count, "edge")
