"""WebGraph's BVGraph: `NAME.graph` read once from start to end, as `NAME.properties` describes it.

Memory: the lists in the reference window and twice the list being decoded, at 4 bytes an edge.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import bitcodes
from oocsimrank.ingest.readers import bvgraph_lists as decoder
from oocsimrank.ingest.readers.sparse import check_size, expand_rows
from oocsimrank.ingest.readers.streams import Input, unreadable
from oocsimrank.ingest.readers.words import PADDING, padded
from oocsimrank.ingest.source import Edges, Vertices
from oocsimrank.runtime.sizes import MIB, format_size
from oocsimrank.runtime.system import allocate

_BATCH_EDGES = 1 << 17
_BATCH_LISTS = 1 << 16
_READ_BYTES = MIB // 2
_CODES = {"UNARY": bitcodes.UNARY, "GAMMA": bitcodes.GAMMA, "DELTA": bitcodes.DELTA, "ZETA": bitcodes.ZETA}
_DEFAULT_CODES = {"REFERENCES": bitcodes.UNARY, "RESIDUALS": bitcodes.ZETA}
_RECOMPRESS = "recompress it with WebGraph's default settings, or export it as an edge list"


@dataclass(frozen=True)
class _Properties:
    vertices: int
    edges: int
    window: int
    least_interval: int
    shrink: int
    codes: tuple[int, ...]

    @property
    def room(self) -> int:
        """The entries set aside for lists: all that could be needed, or what large real graphs need."""
        needed = min(self.edges, (self.window + 1) * self.vertices) + min(self.edges, self.vertices)
        return 2 * _BATCH_EDGES + min(needed, 2 * MIB + self.vertices // 4)


def read_bvgraph(file: Input) -> Iterator[Edges | Vertices]:
    properties = _read_properties(file.path.with_suffix(".properties"))
    if file.regular and properties.vertices > 8 * file.path.stat().st_size:
        raise _damaged(file, f"it is too short for {properties.vertices:,} vertices")
    file.reserved_bytes += 4 * properties.room + 16 * properties.window + 10 * MIB
    file.notes.append("read as a WebGraph BVGraph")
    return _batches(file, properties)


def _read_properties(path: Path) -> _Properties:
    try:
        with open(path, "rb") as file:
            text = file.read(MIB).decode("latin-1").removeprefix("\xef\xbb\xbf")
    except OSError as error:
        raise unreadable(str(path), error) from error
    values = dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[=:][ \t]*(.*?)[ \t]*$", text.replace("\r", "\n")))

    def number(key: str, default: str = "", least: int = 0, most: int = 2**63 - 1) -> int:
        value = values.get(key, default)
        if not re.fullmatch(r"[0-9]{1,19}", value) or not least <= int(value) <= most:
            found = f"has {key}={value:.40}, which is out of range" if key in values else f"lacks `{key}`"
            raise InputError(f"{path} {found}: download the file again")
        return int(value)

    if not values.get("graphclass", "BVGraph").endswith("BVGraph"):
        raise InputError(f"{path} describes a {values['graphclass']}, not a BVGraph: {_RECOMPRESS}")
    if values.get("endianness", "big") != "big":
        raise InputError(f"{path} has endianness={values['endianness']}; only big is known: {_RECOMPRESS}")
    if version := number("version", "0"):
        raise InputError(f"{path} has version={version}; only version 0 is known: {_RECOMPRESS}")
    codes = {part: _DEFAULT_CODES.get(part, bitcodes.GAMMA) for part in decoder.CODED_PARTS}
    for flag in re.findall(r"[^\s|,]+", values.get("compressionflags", "")):
        part, _, code = flag.rpartition("_")
        if part in codes and code in _CODES:
            codes[part] = _CODES[code]
        elif part != "OFFSETS":
            raise InputError(f"{path} uses the code {flag}, which is not known: {_RECOMPRESS}")
    vertices = check_size(number("nodes"), str(path))
    return _Properties(
        vertices,
        number("arcs"),
        min(number("windowsize"), vertices),
        number("minintervallength", most=2**31),
        number("zetak", "3", least=1, most=32),
        tuple(codes.values()),
    )


def _batches(file: Input, graph: _Properties) -> Iterator[Edges | Vertices]:
    yield Vertices(range(graph.vertices))
    settings = np.array([*graph.codes, graph.vertices, graph.window, graph.least_interval, graph.shrink])
    lists = allocate(graph.room, np.uint32)
    offsets = allocate(graph.window + _BATCH_LISTS + 1, np.int64)
    data = padded(b"")
    position = vertex = edges = kept = 0
    while vertex < graph.vertices:
        first = int(offsets[kept])
        status, rows, position, degree = decoder.decode_lists(
            data, position, settings, vertex, kept, offsets, lists, first + _BATCH_EDGES
        )
        for start in range(first, offsets[rows], 2 * _BATCH_EDGES):
            stop = min(start + 2 * _BATCH_EDGES, int(offsets[rows]))
            yield Edges(
                expand_rows(offsets[kept : rows + 1], vertex, start, stop), lists[start:stop].astype(np.int64)
            )
        vertex += rows - kept
        edges += int(offsets[rows]) - first
        if status == decoder.DAMAGED or edges + degree > graph.edges:
            raise _damaged(file, f"the list of vertex {vertex:,} does not decode")

        kept = min(graph.window, rows)
        dropped = int(offsets[rows - kept])
        lists[: offsets[rows] - dropped] = lists[dropped : offsets[rows]]
        offsets[: kept + 1] = offsets[rows - kept : rows + 1] - dropped
        if status == decoder.NEEDS_INPUT:
            rest = data[position >> 3 : -PADDING].tobytes()
            if not (fresh := file.stream.read(max(_READ_BYTES, len(rest)))):
                raise _damaged(file, f"it ends at vertex {vertex:,} of {graph.vertices:,}")
            if len(rest) > 32 * len(lists):
                raise _damaged(file, f"the list of vertex {vertex:,} has no end")
            data, position = padded(rest + fresh), position & 7
        elif (room := int(offsets[kept]) + 2 * degree) > len(lists):
            lists, old = allocate(2 * room, np.uint32), lists[: offsets[kept]]
            lists[: len(old)] = old
            del old
            file.notes.append(
                f"the list of vertex {vertex:,} took {format_size(4 * room)}, more than was planned"
            )
    if edges != graph.edges:
        raise _damaged(file, f"it has {edges:,} edges where {graph.edges:,} are declared")
    if data[(position + 7) >> 3 : -PADDING].any() or any(file.stream.read(64)):
        raise _damaged(file, "it goes on after the last vertex")


def _damaged(file: Input, symptom: str) -> InputError:
    return InputError(
        f"{file.name} is truncated, damaged or not the graph its .properties describes ({symptom}): "
        "download both files again"
    )
