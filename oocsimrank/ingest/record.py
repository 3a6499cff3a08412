"""How a store's input was read, as its root document keeps that for later changes."""

from dataclasses import asdict, fields, replace

from oocsimrank.ingest.source import EdgeSource, Reading, ReadOptions
from oocsimrank.store.checksummed import Document

SYNTAX_OPTIONS = ("format", "delimiter", "header", "encoding", "skip_lines", "comment", "quote")
"""Those that say how a file is written, and not what it means."""


def record_of(source: EdgeSource, options: ReadOptions, undirected: bool, reverse: bool) -> Document:
    """A graph is also `undirected` if its format says so."""
    reading = replace(source.reading, undirected=undirected, weighted=source.weighted, sides=source.sides)
    given = {name: getattr(options, name) for name in SYNTAX_OPTIONS}
    syntax = {name: value for name, value in given.items() if value != getattr(ReadOptions, name)}
    return {**asdict(reading), "reverse": reverse and not undirected, "syntax": syntax}


def reading_of(record: Document) -> Reading:
    return Reading(**{field.name: record[field.name] for field in fields(Reading) if field.name in record})
