"""What an update is asked to do, and how its files are read: as the store's input was."""

import contextlib
import functools
import os
from collections.abc import Generator, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.pipeline import check_reading_memory
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.record import reading_of
from oocsimrank.ingest.source import EdgeSource, Reading, ReadOptions
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.store.checksummed import Document, digest
from oocsimrank.store.edge_scan import require_weights
from oocsimrank.store.layout import Store


@dataclass(frozen=True)
class Change:
    add: Any = None
    remove: Any = None
    remove_vertices: Any = None
    side: str | None = None
    undirected: bool | None = None
    reverse: bool | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The reading options that were given. They outrank those that the store recalls."""
    force: bool = False

    @property
    def has_edges(self) -> bool:
        return self.add is not None or self.remove is not None

    @property
    def vertex_files(self) -> list[str]:
        """A string is a file, and a list of strings is labels. Several files are a list of path objects."""
        given = self.remove_vertices
        are_files = isinstance(given, list) and all(isinstance(each, os.PathLike) for each in given)
        return list(map(os.fspath, given if are_files else [given] if _is_path(given) else []))


class OpenChange:
    """A change whose inputs have been opened for one store. Close it when it has been read."""

    def __init__(self, store: Store, change: Change, budget: Budget, workers: Workers, scratch: Path) -> None:
        self._check_memory, self._scratch = functools.partial(check_reading_memory, budget), scratch
        self._change, self._workers, self.side = change, workers, change.side
        self.record = _record_for(store, change)
        """How the new graph's edges were read. None if that is still not known."""
        record = self.record or {}
        self.undirected, self.reverse = record.get("undirected", False), record.get("reverse", False)
        self._syntax: Document = record.get("syntax", {})
        self.warnings: list[str] = []
        reading = reading_of(record)
        self.additions, options = self._open(change.add, reading, self._syntax, change.options)
        self.adds_baskets = options.format == "baskets"
        """Then the additions' sources are numbers of lines, and not labels."""
        recalled, given = _for_removals(self._syntax), _for_removals(change.options)
        self.removals, _ = self._open(change.remove, _without_weights(reading), recalled, given)

    @property
    def fingerprint(self) -> str | None:
        """Equal only for the same files, untouched and read alike. None unless all are files."""
        change, paths = self._change, self._change.vertex_files
        edges = [self.additions.fingerprint, self.removals.fingerprint]
        if (
            None in edges
            or not all(map(os.path.isfile, paths))
            or (not paths and change.remove_vertices is not None)
        ):
            return None
        stamps = [
            [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]
            for status in map(os.stat, paths)
        ]
        return digest([edges, stamps, change.side, change.options])

    def notes(self) -> Iterator[str]:
        """What the readers guessed, without their hints at another kind of graph, since that is settled."""
        for name, source in (("--remove", self.removals), ("--add", self.additions)):
            if notes := [note for note in source.notes if note not in source.hints]:
                yield f"{name}: {'; '.join(notes)}"

    def removed_labels(self) -> Generator[Any, None, None]:
        """Where there are files of edges too, only the encoding applies to the file of vertices."""
        from oocsimrank.ingest.readers.vertex_lists import read_labels

        change = self._change
        options: dict[str, Any] = {"encoding": {**self._syntax, **change.options}.get("encoding")}
        options |= {} if change.has_edges else change.options
        for path in change.vertex_files:
            yield from read_labels(path, ReadOptions(**options), self._workers)
        if not change.vertex_files and change.remove_vertices is not None:
            yield from change.remove_vertices

    def close(self) -> None:
        self.additions.close()
        self.removals.close()

    def _open(
        self, edges: Any, reading: Reading, recalled: Document, given: Document
    ) -> tuple[EdgeSource, ReadOptions]:
        """A file that is not written as the store's input was is read as any other input would be."""
        if edges is None:
            return EdgeSource(iter(()), fingerprint=[]), ReadOptions()
        paths = edges if isinstance(edges, list | tuple) else [edges]
        are_files = bool(paths) and all(map(_is_path, paths))
        can_reopen = are_files and all(os.path.isfile(path) or os.path.isdir(path) for path in paths)

        def attempt(syntax: Document) -> tuple[EdgeSource, ReadOptions]:
            options = replace(reading.options(), holds_queries=True, **{**syntax, **given})
            source = open_edges(edges, options, self._workers, self._check_memory, self._scratch)
            if options.skip_lines and "skip_lines" not in given:
                self.warnings.append(
                    f"skipped the first {options.skip_lines:,} of the change's lines, as in the store's "
                    "input: pass --skip-lines 0 if they are edges"
                )
            return source, options

        try:
            # Told that there is a header, a reader would drop the first edge of a file that has none.
            return attempt(
                {name: value for name, value in recalled.items() if name != "header" and are_files}
            )
        except (InputError, UsageError):
            for syntax in (recalled, {}) if can_reopen and recalled else ():
                with contextlib.suppress(InputError, UsageError):
                    return attempt(syntax)
            raise


def check_change(change: Change) -> None:
    vertices = change.remove_vertices
    if not change.has_edges and vertices is None:
        raise UsageError("there is nothing to change: give --add, --remove or --remove-vertices")
    if sum(_is_path(given) and given == "-" for given in _inputs(change)) > 1:
        raise UsageError("standard input can be read only once: put the other changes in files")
    is_list = isinstance(vertices, Iterable) and not isinstance(vertices, bytes)
    if not (vertices is None or _is_path(vertices) or (is_list and getattr(vertices, "ndim", 1) == 1)):
        raise UsageError(f"remove_vertices must be a file or one list of labels, not {vertices!r}")


def _inputs(change: Change) -> Iterator[Any]:
    for edges in (change.add, change.remove):
        yield from edges if isinstance(edges, list | tuple) else [edges]
    yield from change.vertex_files


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _record_for(store: Store, change: Change) -> Document | None:
    require_weights(store)
    said = {"undirected": change.undirected, "reverse": change.reverse}
    if store.sides and not store.reading:
        sides = list(store.sides)
        return {**asdict(Reading(True, sides=sides, columns=sides, width=2)), "reverse": False, "syntax": {}}
    if record := store.reading:
        for name, value in said.items():
            matters = name == "undirected" or not record["undirected"]
            if value is not None and matters and value != record[name]:
                raise UsageError(
                    f"the edges of {store.path} were read {'with' if record[name] else 'without'} --{name}, "
                    f"and those of a change are read alike: leave out --{'' if value else 'no-'}{name}"
                )
        return record
    if change.undirected is None and change.reverse is None:
        if not change.has_edges:
            return None
        raise UsageError(
            f"{store.path} is from an earlier release, which did not keep the direction that its edges were "
            "read in. Say it once: pass --undirected or --reverse if `convert` had that option, and "
            "otherwise --no-reverse"
        )
    if change.undirected and not store.is_symmetric:
        raise UsageError(f"{store.path} has edges that go one way only: pass --reverse or --no-reverse")
    reverse = bool(change.reverse) and not change.undirected
    return {**asdict(Reading(bool(change.undirected))), "reverse": reverse, "syntax": {}}


def _without_weights(reading: Reading) -> Reading:
    """An edge is removed whole, so its row needs no weight."""
    ends = reading.columns and reading.columns[:2]
    return replace(reading, weighted=False, count_rows=False, min_weight=None, columns=ends)


def _for_removals(options: Document) -> Document:
    """Only the ends are read. A basket's line cannot say which basket it is, so those come as pairs too."""
    kept = {name: value for name, value in options.items() if (name, value) != ("format", "baskets")}
    return {**kept, "columns": kept["columns"][:2]} if "columns" in kept else kept
