"""WebGraph's BVGraph: `NAME.graph` read once from start to end, as `NAME.properties` describes it.

Memory: the lists in the reference window and twice the list being decoded, at 4 bytes an edge.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input, unreadable
from oocsimrank.ingest.readers.typed.sparse import check_size, expand_rows
from oocsimrank.ingest.readers.values.digits import PADDING, padded
from oocsimrank.ingest.readers.webgraph import bitcodes
from oocsimrank.ingest.readers.webgraph import bvgraph_lists as decoder
from oocsimrank.ingest.source import Edges, Vertices
from oocsimrank.runtime.sizes import MIB, format_size
from oocsimrank.runtime.system import allocate

_BATCH_EDGES = 1 << 17
_BATCH_LISTS = 1 << 16
_READ_BYTES = MIB // 2
"""With the two bounds above, this keeps the batches and buffers within the 10 MiB reserved for them."""
_CODES = {"UNARY": bitcodes.UNARY, "GAMMA": bitcodes.GAMMA, "DELTA": bitcodes.DELTA, "ZETA": bitcodes.ZETA}
_DEFAULT_CODES = {
    "outdegrees": bitcodes.GAMMA,
    "references": bitcodes.UNARY,
    "block_count": bitcodes.GAMMA,
    "blocks": bitcodes.GAMMA,
    "intervals": bitcodes.GAMMA,
    "residuals": bitcodes.ZETA,
}
_RECOMPRESS = "recompress it with WebGraph's default settings, or export it as an edge list"


@dataclass(frozen=True)
class _Properties:
    coding: decoder.Coding
    edges: int

    @property
    def room(self) -> int:
        """The entries set aside for lists: all that could be needed, or what large real graphs need."""
        vertices = self.coding.vertices
        needed = min(self.edges, (self.coding.window + 1) * vertices) + min(self.edges, vertices)
        return 2 * _BATCH_EDGES + min(needed, 2 * MIB + vertices // 4)


def read_bvgraph(file: Input) -> Batches:
    properties = _read_properties(file.path.with_suffix(".properties"))
    if file.regular and properties.coding.vertices > 8 * file.path.stat().st_size:
        raise _damaged(file, f"it is too short for {properties.coding.vertices:,} vertices")
    file.reserved_bytes += 4 * properties.room + 16 * properties.coding.window + 10 * MIB
    file.notes.append("read as a WebGraph BVGraph")
    file.offer_weights(None)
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
    vertices = check_size(number("nodes"), str(path))
    coding = decoder.Coding(
        **_codes(values, path),
        zeta_k=number("zetak", "3", least=1, most=32),
        vertices=vertices,
        window=min(number("windowsize"), vertices),
        min_interval=number("minintervallength", most=2**31),
    )
    return _Properties(coding, number("arcs"))


def _codes(values: dict[str, str], path: Path) -> dict[str, int]:
    chosen = {}
    for flag in re.findall(r"[^\s|,]+", values.get("compressionflags", "")):
        part, _, code = flag.rpartition("_")
        if part.lower() in _DEFAULT_CODES and code in _CODES:
            chosen[part.lower()] = _CODES[code]
        elif part != "OFFSETS":
            raise InputError(f"{path} uses the code {flag}, which is not known: {_RECOMPRESS}")
    # Only webgraph-rs states the endianness, and unlike Java it has one code for blocks and their count.
    if "endianness" in values and "blocks" in chosen:
        chosen.setdefault("block_count", chosen["blocks"])
    return _DEFAULT_CODES | chosen


def _batches(file: Input, properties: _Properties) -> Batches:
    graph = properties.coding
    yield Vertices(range(graph.vertices))
    lists = allocate(properties.room, np.uint32)
    offsets = allocate(graph.window + _BATCH_LISTS + 1, np.int64)
    data = padded(b"")
    position = vertex = edges = kept = 0
    while vertex < graph.vertices:
        first = int(offsets[kept])
        status, rows, position, degree = decoder.decode_lists(
            data,
            graph,
            decoder.Window(offsets, lists),
            decoder.Place(position, vertex, kept),
            first + _BATCH_EDGES,
        )
        for start in range(first, offsets[rows], 2 * _BATCH_EDGES):
            stop = min(start + 2 * _BATCH_EDGES, int(offsets[rows]))
            yield Edges(
                expand_rows(offsets[kept : rows + 1], vertex, start, stop), lists[start:stop].astype(np.int64)
            )
        vertex += rows - kept
        edges += int(offsets[rows]) - first
        if status == decoder.DAMAGED or edges + degree > properties.edges:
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
    if edges != properties.edges:
        raise _damaged(file, f"it has {edges:,} edges where {properties.edges:,} are declared")
    if data[(position + 7) >> 3 : -PADDING].any() or any(file.stream.read(64)):
        raise _damaged(file, "it goes on after the last vertex")


def _damaged(file: Input, symptom: str) -> InputError:
    return InputError(
        f"{file.name} is truncated, damaged or not the graph its .properties describes ({symptom}): "
        "download both files again"
    )
