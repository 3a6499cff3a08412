"""The labels that a query names, in arguments or in files, as batches that are read when they are needed."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from oocsimrank.api.short_tables import Filters, LabelBatches
from oocsimrank.errors import UsageError

_FILE_OPTIONS = ("file", "among", "exclude")
_READING_OPTIONS = ("format", "columns", "table", "delimiter", "header", "encoding", "comment", "quote")


def pairs(arguments: Namespace) -> Iterable[tuple[Any, Any]]:
    _check_files(arguments)
    labels = arguments.vertices
    return _read(arguments.file, arguments, as_pairs=True) if arguments.file else [(labels[:1], labels[1:])]


def sources(arguments: Namespace) -> LabelBatches:
    if column := getattr(arguments, "weights_column", None):
        from oocsimrank.cli.query_files import read_weighted_vertices

        return read_weighted_vertices(arguments.file, _reading(arguments), column)
    return _read(arguments.file, arguments) if arguments.file else [arguments.vertices]


def filters(arguments: Namespace) -> Filters:
    _check_files(arguments)
    among, exclude = (
        None if path is None else _read(path, arguments) for path in (arguments.among, arguments.exclude)
    )
    return Filters(among, exclude, arguments.exclude_linked, arguments.min_degree, arguments.unknown)


def _check_files(arguments: Namespace) -> None:
    paths = [path for name in _FILE_OPTIONS if (path := getattr(arguments, name, None)) is not None]
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once: put the other labels in a file")
    if not paths and (
        arguments.skip_lines or any(getattr(arguments, n) is not None for n in _READING_OPTIONS)
    ):
        raise UsageError("options such as --columns say how to read a file of labels, but none was given")


def _read(path: str, arguments: Namespace, as_pairs: bool = False) -> Iterable[Any]:
    from oocsimrank.cli.query_files import read_pairs, read_vertices

    return (read_pairs if as_pairs else read_vertices)(path, _reading(arguments))


def _reading(arguments: Namespace) -> Any:
    from oocsimrank.ingest.source import ReadOptions

    return ReadOptions(**{name: getattr(arguments, name) for name in (*_READING_OPTIONS, "skip_lines")})
