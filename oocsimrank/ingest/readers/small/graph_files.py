"""The formats that NetworkX parses: GraphML, GEXF, GML, Pajek and its own multi-line adjacency lists."""

import io
import itertools
import re
from collections.abc import Callable
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import explained
from oocsimrank.ingest.readers.text.lines import NOT_UTF8, Lines
from oocsimrank.ingest.readers.text.syntax import asked_syntax
from oocsimrank.ingest.readers.typed.networkx_graphs import networkx_batches
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.sizes import MIB

_PACKAGE_BYTES = 24 * MIB
_HEAD = re.compile(rb"(.*[^\s,;|])([\s,;|]+)(\d{1,18})")


def _read(lines: Lines, what: str, bytes_a_byte: int, parse: Callable[[Any, str], Any]) -> Batches:
    """An edge takes about a kibibyte while it is parsed, so terser formats take more `bytes_a_byte`."""
    file = lines.file
    networkx = require("networkx", f"reading {what}")
    file.reserved_bytes += _PACKAGE_BYTES
    try:
        text = file.load(what, bytes_a_byte).decode()
    except UnicodeDecodeError:
        raise InputError(f"{file.name} {NOT_UTF8}") from None
    with explained(file.name, what):
        graph = parse(
            networkx, re.sub(r"\A\s*<\?xml[^>]*>", "", text).replace("\r\n", "\n").replace("\r", "\n")
        )
    file.notes.append(f"read as {what}")
    return networkx_batches(graph, file)


def read_graphml(lines: Lines) -> Batches:
    return _read(
        lines, "GraphML", 40, lambda networkx, text: networkx.parse_graphml(text, force_multigraph=True)
    )


def read_gexf(lines: Lines) -> Batches:
    return _read(lines, "GEXF", 40, lambda networkx, text: networkx.read_gexf(io.StringIO(text)))


def read_gml(lines: Lines) -> Batches:
    """Vertices go by their labels if each has its own, and otherwise by their ids."""

    def parse(networkx: Any, text: str) -> Any:
        # NetworkX takes only ASCII, and a repeated edge only in a declared multigraph.
        text = re.sub(r"\bmultigraph\s+[01]\b", "", text.encode("ascii", "xmlcharrefreplace").decode())
        graph = networkx.parse_gml(
            re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1), label=None
        )
        labels = dict(graph.nodes(data="label"))
        if None in labels.values() or len(set(map(str, labels.values()))) < len(labels):
            lines.file.notes.append("the vertices are the nodes' ids, since not each has a label of its own")
            return graph
        return networkx.relabel_nodes(graph, labels)

    return _read(lines, "GML", 60, parse)


def read_pajek(lines: Lines) -> Batches:
    """NetworkX takes one section of edges, and a line for every vertex. So it is given each section alone."""

    def parse(networkx: Any, text: str) -> Any:
        _, *parts = re.split(r"(?m)^[ \t]*\*(\w+)(.*)", re.sub(r"(?m)^[ \t]*%.*", "", text))
        sections = [
            (name.lower(), rest.split(), list(filter(str.strip, body.splitlines())))
            for name, rest, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
        ]
        sizes, listed = next((rest, body) for name, rest, body in sections if name == "vertices")
        lines.file.reserve_whole("a list of vertices", 8 * int(sizes[0]), 100)
        named = {row.split()[0]: row for row in listed if len(row.split()) > 1}
        vertices = [
            f"*vertices {sizes[0]}",
            *(named.get(str(i), f"{i} {i}") for i in range(1, int(sizes[0]) + 1)),
        ]
        graph = networkx.parse_pajek(vertices)
        if len(graph) < int(sizes[0]):
            lines.file.notes.append("the vertices are their numbers, since not each has a label of its own")
            vertices[1:] = (f"{i} {i}" for i in range(1, int(sizes[0]) + 1))
            graph = networkx.parse_pajek(vertices)
        for place, node in enumerate(graph if sizes[1:] else ()):  # a two-mode network
            graph.nodes[node]["bipartite"] = int(place >= int(sizes[1]))
        pieces = []
        for name, _, body in sections:
            if name.endswith("list"):
                body = [f"{row[0]} {target}" for row in map(str.split, body) for target in row[1:]]
            if body and name.startswith(("arcs", "edges", "matrix")):
                pieces.append(networkx.parse_pajek([*vertices, f"*{name}", *body]))
        is_directed = any(piece.is_directed() for piece in pieces)
        graph = graph if is_directed else networkx.MultiGraph(graph)
        for piece in pieces:
            edges = (piece.to_directed() if is_directed else piece).edges(data="weight")
            graph.add_edges_from(
                (u, v, {} if weight is None else {"weight": weight}) for u, v, weight in edges
            )
        return graph

    return _read(lines, "Pajek", 150, parse)


def has_multiline_lists(lines: Lines, needs_attributes: bool = False) -> bool:
    """Whether the degrees in the first lines lead from one vertex to the next, more than by chance."""
    rows = [row.strip() for row in lines.first_rows(asked_syntax(lines.file.options).comment_pattern)]
    position = lists = attributes = 0
    while position < len(rows):
        if not (head := _HEAD.fullmatch(rows[position])):
            return False
        targets = rows[position + 1 : position + 1 + int(head[3])]
        if any((head[2].strip(b" ") or b" ") in row.partition(b"{")[0].rstrip(b" \t,;|") for row in targets):
            return False
        position, lists = position + 1 + int(head[3]), lists + bool(targets)
        attributes += sum(row.endswith(b"}") for row in targets)
    return attributes > 0 or (lists > 1 and len(rows) in (position, SAMPLE_ROWS) and not needs_attributes)


def read_multiline_lists(lines: Lines) -> Batches:
    """A line with a vertex and its degree, and then one for each target."""
    comment = asked_syntax(lines.file.options).comment_pattern
    heads = (_HEAD.fullmatch(row.strip()) for row in lines.first_rows(comment)[:1])
    delimiter = next((head[2].decode().strip(" ") for head in heads if head), "")

    def parse(networkx: Any, text: str) -> Any:
        # Only the weight is kept, since NetworkX drops all attributes if it cannot evaluate one.
        text = re.sub(
            r"""\{.*?(?:(['"]weight['"]: *)(?:np\.\w+\()?([^,})]*).*)?\}(?= *$)""",
            r"{\1\2}",
            text,
            flags=re.M,
        )
        rows = itertools.filterfalse(
            re.compile(comment.decode() + "|$").match, map(str.strip, text.split("\n"))
        )
        return networkx.parse_multiline_adjlist(rows, "\0", delimiter or None, networkx.MultiDiGraph)

    return _read(lines, "multi-line adjacency lists", 120, parse)
