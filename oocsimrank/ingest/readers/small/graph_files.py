"""The formats that NetworkX parses: GraphML, GEXF, GML, Pajek and its own multi-line adjacency lists."""

import io
import itertools
import re
from collections.abc import Callable
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input, explained
from oocsimrank.ingest.readers.text.lines import NOT_UTF8, Lines
from oocsimrank.ingest.readers.text.syntax import asked_syntax
from oocsimrank.ingest.readers.typed.networkx_graphs import networkx_batches
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.sizes import MIB

_PACKAGE_BYTES = 24 * MIB
_PAJEK_VERTEX = re.compile(r'\s*(\d+)\s+(?:"([^"]*)"|(\S+))')
_HEAD = re.compile(rb"(.*[^\s,;|])([\s,;|]+)(\d{1,18})")


def read_graph(lines: Lines) -> Batches:
    file, (what, bytes_a_byte, parse) = lines.file, _PARSERS[str(lines.file.options.format)]
    networkx = require("networkx", f"reading {what}")
    file.reserved_bytes += _PACKAGE_BYTES
    try:
        text = re.sub(r"\A\s*<\?xml[^>]*>|\r\n?", "\n", file.load(what, bytes_a_byte).decode())
    except UnicodeDecodeError:
        raise InputError(f"{file.name} {NOT_UTF8}") from None
    file.notes.append(f"read as {what}")
    with explained(file.name, what):
        graph = parse(networkx, text, file)
    return networkx_batches(graph, file)


def _gml(networkx: Any, text: str, file: Input) -> Any:
    """NetworkX takes only ASCII, and a repeated edge only in a declared multigraph."""
    text = re.sub(r"\bmultigraph\s+[01]\b", "", text.encode("ascii", "xmlcharrefreplace").decode())
    text = re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    graph = networkx.parse_gml(text, label=None)
    return _labelled(networkx, graph, dict(graph.nodes(data="label")), file)


def _labelled(networkx: Any, graph: Any, labels: dict[Any, Any], file: Input) -> Any:
    if all(label not in (None, "") for label in labels.values()) and len({*map(str, labels.values())}) == len(
        graph
    ):
        return networkx.relabel_nodes(graph, labels)
    file.notes.append("the vertices go by their numbers, since not each has a label of its own")
    return graph


def _pajek(networkx: Any, text: str, file: Input) -> Any:
    """NetworkX reads one section of edges and merges equal labels, so it gets each alone, by number."""
    _, *parts = re.split(r"(?m)^[ \t]*\*(\w+)(.*)", re.sub(r"(?m)^[ \t]*%.*", "", text))
    bodies = [list(filter(str.strip, body.split("\n"))) for body in parts[2::3]]
    sections = list(zip(map(str.lower, parts[::3]), map(str.split, parts[1::3]), bodies, strict=True))
    (size, *first_side), listed = next((rest, body) for name, rest, body in sections if name == "vertices")
    file.reserve_whole("a list of vertices", 8 * max(0, int(size) - len(listed)), 100)  # those without a line
    vertices, graph = (
        [f"*vertices {size}", *(f"{i} {i}" for i in range(1, int(size) + 1))],
        networkx.MultiGraph(),
    )
    for name, _, body in sections:
        if name.endswith("list"):
            body = [f"{row[0]} {target}" for row in map(str.split, body) for target in row[1:]]
        if body and name.startswith(("arcs", "edges", "matrix")):
            piece = networkx.parse_pajek([*vertices, f"*{name}", *body])
            if piece.is_directed() or graph.is_directed():
                graph, piece = graph.to_directed(), piece.to_directed()
            graph.add_edges_from(piece.edges(data=True))
    for number in range(1, int(size) + 1):
        graph.add_node(str(number), bipartite=int(number > int(first_side[0])) if first_side else None)
    labels = {row[1]: row[2] or row[3] for row in map(_PAJEK_VERTEX.match, listed) if row}
    return _labelled(networkx, graph, labels, file)


def _multiline_lists(networkx: Any, text: str, file: Input) -> Any:
    """Only the weight is kept, since NetworkX drops all of an edge's attributes if it cannot evaluate one."""
    text = re.sub(r"""(?m)\{.*?(?:(['"]weight['"]: *)(?:np\.\w+\()?([^,})]*).*)?\} *$""", r"{\1\2}", text)
    is_skipped = re.compile(asked_syntax(file.options).comment_pattern.decode() + "|$").match
    rows = list(itertools.filterfalse(is_skipped, map(str.strip, text.split("\n"))))
    delimiter = head[2].decode().strip(" ") if rows and (head := _HEAD.fullmatch(rows[0].encode())) else ""
    return networkx.parse_multiline_adjlist(iter(rows), "\0", delimiter or None, networkx.MultiDiGraph)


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


_PARSERS: dict[str, tuple[str, int, Callable[[Any, str, Input], Any]]] = {
    "graphml": ("GraphML", 40, lambda networkx, text, _: networkx.parse_graphml(text, force_multigraph=True)),
    "gexf": ("GEXF", 40, lambda networkx, text, _: networkx.read_gexf(io.StringIO(text))),
    "gml": ("GML", 60, _gml),
    "pajek": ("Pajek", 150, _pajek),
    "multiline-adjlist": ("multi-line adjacency lists", 120, _multiline_lists),
}
"""With the memory that each takes for a byte. An edge takes a kibibyte or two, so terse formats take more."""
