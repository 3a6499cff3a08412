"""NetworkX graphs, with their isolated nodes, their `weight` attributes and their two sides."""

import functools
import itertools
import re
from collections.abc import Callable
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.values.labels import BATCH_OBJECTS, as_column, edge_batches, labels_of_values
from oocsimrank.ingest.source import Vertices
from oocsimrank.runtime.extras import require


def networkx_batches(graph: Any, origin: Origin) -> Batches:
    """Parallel edges add up, as repeated rows of weight 1 do."""
    side_of = _sides(graph, origin) if origin.options.bipartite else lambda node: 0
    has_weights = any(weight not in (None, 1) for *_, weight in graph.edges(data="weight"))
    is_parallel = graph.is_multigraph() and any(
        len(keys) > 1 for _, row in graph.adjacency() for keys in row.values()
    )
    what = (
        "the `weight` attributes" if has_weights else "the numbers of parallel edges" if is_parallel else None
    )
    origin.offer_weights(
        what or ("all 1" if origin.options.min_weight is not None else None), named=bool(what)
    )
    return _batches(graph, side_of, origin)


def _batches(graph: Any, side_of: Callable[[Any], int], origin: Origin) -> Batches:
    options, name = origin.options, origin.name
    nodes = iter(graph)
    while chunk := list(itertools.islice(nodes, BATCH_OBJECTS)):
        for node in chunk:
            is_number = isinstance(node, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,99}", node)
            if is_number and int(node) in graph and side_of(node) == side_of(int(node)):
                raise InputError(f"{name} has both {node} and {node!r}, which would be one label: rename one")
        for side in (0, 1):
            if labels := [node for node in chunk if side_of(node) == side]:
                yield Vertices(as_column(labels_of_values(labels, name)), side)
    both_ways = not graph.is_directed() and not options.bipartite
    edges = iter(graph.edges(data="weight"))
    while chunk := list(itertools.islice(edges, BATCH_OBJECTS)):
        if options.bipartite:
            chunk = [_from_first_side(edge, side_of, name) for edge in chunk]
        sources, targets, values = zip(*chunk, strict=True)
        weights = None
        if origin.weights.needs_values:
            filled = [1 if value is None else value for value in values]
            weights = origin.weights.checked(filled, functools.partial(_place, chunk, name))
        yield from edge_batches(
            options, labels_of_values(sources, name), labels_of_values(targets, name), weights, both_ways
        )
    if both_ways:
        origin.notes.append("the graph is undirected, so each edge goes both ways")


def _place(edges: list[Any], name: str, index: int) -> str:
    return f"the edge {edges[index][:2]!r:.80} of {name}"


def _from_first_side(
    edge: tuple[Any, Any, Any], side_of: Callable[[Any], int], name: str
) -> tuple[Any, Any, Any]:
    source, target, weight = edge
    if side_of(source) == side_of(target):
        raise InputError(
            f"{name} has the edge {edge[:2]!r:.80} within one side: remove it, or leave --bipartite out"
        )
    return (target, source, weight) if side_of(source) else edge


def _sides(graph: Any, origin: Origin) -> Callable[[Any], int]:
    """By the nodes' `bipartite` attribute, or else in the only way that the edges allow."""
    attribute = graph.nodes(data="bipartite")
    values = list(dict.fromkeys(value for _, value in attribute))
    if set(values) <= {0, 1}:
        return lambda node: int(attribute[node])
    if len(values) == 2 and None not in values:
        origin.sides = (
            (values[0], values[1]) if all(isinstance(value, str) and value for value in values) else None
        )
        return lambda node: values.index(attribute[node])
    if values == [None]:
        if graph.is_directed() and not any(
            graph.in_degree(node) and graph.out_degree(node) for node in graph
        ):
            return lambda node: int(graph.in_degree(node) > 0)
        networkx = require("networkx", "reading a bipartite graph")
        if networkx.is_connected(graph.to_undirected(as_view=True)) and networkx.is_bipartite(graph):
            colours = networkx.bipartite.color(graph)
            first = colours[next(iter(graph))]
            return lambda node: int(colours[node] != first)
    raise InputError(
        f"cannot tell the two sides of {origin.name}: give every node the attribute `bipartite`, 0 or 1"
    )
