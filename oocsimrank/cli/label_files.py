"""The labels that a query names, in arguments or in files, as batches that are read when they are needed."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from oocsimrank.api.short_tables import Filters, LabelBatches
from oocsimrank.cli.query_files import read_pairs, read_vertices
from oocsimrank.errors import UsageError
from oocsimrank.ingest.source import ReadOptions

_FILE_OPTIONS = ("file", "among", "exclude")
_READING_OPTIONS = ("format", "columns", "delimiter", "header", "encoding", "skip_lines", "comment", "quote")


def pairs(arguments: Namespace) -> Iterable[tuple[Any, Any]]:
    options, labels = _reading(arguments), arguments.vertices
    return read_pairs(arguments.file, options) if arguments.file else [(labels[:1], labels[1:])]


def sources(arguments: Namespace) -> LabelBatches:
    return read_vertices(arguments.file, _reading(arguments)) if arguments.file else [arguments.vertices]


def filters(arguments: Namespace) -> Filters:
    options = _reading(arguments)
    among, exclude = (
        None if path is None else read_vertices(path, options)
        for path in (arguments.among, arguments.exclude)
    )
    return Filters(among, exclude, arguments.exclude_linked)


def _reading(arguments: Namespace) -> ReadOptions:
    options = ReadOptions(**{name: getattr(arguments, name) for name in _READING_OPTIONS})
    paths = [path for name in _FILE_OPTIONS if (path := getattr(arguments, name, None)) is not None]
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once: put the other labels in a file")
    if not paths and options != ReadOptions():
        raise UsageError("options such as --columns say how to read a file of labels, but none was given")
    return options
