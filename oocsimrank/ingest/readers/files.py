"""Files, folders of parts and pipes as one stream of batches."""

import contextlib
import os
import re
import weakref
from pathlib import Path
from typing import Any

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.archives import data_files
from oocsimrank.ingest.readers.detection import read_file
from oocsimrank.ingest.readers.origin import Batches, Shared
from oocsimrank.ingest.readers.report import Report
from oocsimrank.ingest.readers.streams import Input, unreadable
from oocsimrank.ingest.source import EdgeSource


def as_paths(inputs: object) -> list[str]:
    """The paths that `inputs` consists of; none if it is a graph in memory."""
    items: Any = inputs if isinstance(inputs, list | tuple) else [inputs]
    return (
        [os.fsdecode(item) for item in items]
        if all(isinstance(item, str | os.PathLike) for item in items)
        else []
    )


def open_files(paths: list[str], shared: Shared) -> EdgeSource:
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once: pass - once")
    parts = [part for path in paths for part in _parts(path)]
    report, named = Report(shared), set(paths)
    source = report.source

    def open_part(part: str) -> tuple[Input, Batches]:
        file = Input(part, shared)
        file.in_folder = part not in named
        try:
            return file, read_file(file)
        except BaseException:
            file.close()
            raise

    def batches() -> Batches:
        for index, part in enumerate(parts):
            file, rest = kept.pop(index) if index in kept else open_part(part)
            before = source.bytes_read
            with contextlib.closing(file):
                for batch in report.watch(rest, file):
                    source.bytes_read = before + file.position
                    yield batch
                source.bytes_read = before + (os.path.getsize(part) if file.regular else file.position)
        report.finish()

    # Every part is opened now, to fail early and to learn its memory. Only pipes and a lone file stay open.
    kept: dict[int, tuple[Input, Batches]] = {}
    with contextlib.ExitStack() as opened:
        for index, part in enumerate(parts):
            file, rest = open_part(part)
            if file.regular and len(parts) > 1:
                file.close()
            else:
                opened.callback(file.close)
                kept[index] = file, rest
            report.settle(file)
        weakref.finalize(source, opened.pop_all().close)  # a finished store is not read again
    if all(file.regular for file, _ in kept.values()):
        source.total_bytes = sum(map(os.path.getsize, parts))
        source.fingerprint = [_identity(file) for part in parts for file in _with_properties(part)]
    if len(parts) > 1:
        source.notes.insert(0, f"read {len(parts):,} files as one graph")
    source.batches = batches()
    return source


def _parts(path: str) -> list[str]:
    if path == "-":
        return [path]
    if os.path.isdir(path):
        return _folder_parts(path)
    if re.match(r"[a-z][a-z0-9]+://", path):
        raise InputError(f"{path} is an address, not a file: download it, or pipe it in and pass -")
    # WebGraph's own tools name a graph without a suffix.
    graph = path.removesuffix(".properties") + ".graph"
    if (path.endswith(".properties") or not os.path.exists(path)) and os.path.isfile(graph):
        return [graph]
    return [path]


def _folder_parts(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise unreadable(error.filename, error) from error

    if os.path.exists(os.path.join(folder, "zarr.json")):
        raise InputError(f"{folder} is a Zarr store, not an input: the inputs come first and the store last")
    for log in ("_delta_log", ".hoodie"):
        if os.path.isdir(os.path.join(folder, log)):
            raise InputError(
                f"{folder} is a versioned table, whose files include deleted rows: export it first"
            )
    parts = []
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = sorted(name for name in folders if name[0] not in "._" and ".zarr" not in name)
        parts += [os.path.join(parent, name) for name in data_files(names)]
    if not parts:
        raise InputError(
            f"the folder {folder} has no files to read: pass the files or the folder that has them"
        )
    return parts


def _with_properties(part: str) -> list[Path]:
    properties = Path(part).with_suffix(".properties")
    return [Path(part), properties] if properties.is_file() else [Path(part)]


def _identity(path: Path) -> list[str | int]:
    status = path.stat()
    return [str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
