"""NetworkX's own call for SimRank, answered from a temporary store."""

import tempfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.api.graph import Graph
from oocsimrank.api.opening import convert
from oocsimrank.errors import UsageError
from oocsimrank.runtime.extras import require
from oocsimrank.simrank.settings import MAX_DECAY, IndexSettings, check_number


def simrank_similarity(
    G: Any,
    source: Hashable | None = None,
    target: Hashable | None = None,
    importance_factor: float = 0.9,
    *,
    error: float = IndexSettings.error,
) -> Any:
    """Take the place of `networkx.simrank_similarity`. Each call indexes the graph anew.

    Parameters
    ----------
    G
        A NetworkX graph with any nodes. Its `weight` attributes are used, and parallel edges add up.
    source, target
        Nodes. As in NetworkX, a target counts only beside a source, and a missing one raises `NodeNotFound`.
    importance_factor
        The decay, from 0.01 to 0.9.
    error
        As for `build_index`. It stands for NetworkX's `max_iterations` and `tolerance`.

    Returns
    -------
    dict or float
        The score of a source and a target, a dict from each node to its score with a source, or without
        one a dict of such dicts.

    Examples
    --------
    >>> import networkx
    >>> G = networkx.DiGraph([("ann", (0, 1)), ("ann", (0, 2))])
    >>> oocsimrank.simrank_similarity(G, (0, 1))
    {'ann': 0.0, (0, 1): 1.0, (0, 2): 0.9}
    """
    networkx = require("networkx", "simrank_similarity")
    if not isinstance(G, networkx.Graph):
        raise UsageError(f"G must be a NetworkX graph, not {G!r:.80}: for other graphs, use `convert`")
    decay = check_number("importance_factor", importance_factor, 0.01, MAX_DECAY)
    for role, node in (("Source", source), ("Target", target)):
        if node is not None and node not in G:
            raise networkx.NodeNotFound(f"{role} node {node} not in G")
    nodes, numbers = list(G), {node: number for number, node in enumerate(G)}
    start, end = numbers.get(source), numbers.get(target)
    scores = np.eye(len(nodes)) if start is None else np.eye(1, len(nodes), start)
    if any(weight != 0 for *_, weight in G.edges(data="weight")):
        with (
            tempfile.TemporaryDirectory() as folder,
            convert(networkx.relabel_nodes(G, numbers), Path(folder) / "graph.zarr") as graph,
        ):
            graph.build_index(decay=decay, error=error)
            _fill(scores, graph, start)
    if start is None:
        return {u: dict(zip(nodes, row.tolist(), strict=True)) for u, row in zip(nodes, scores, strict=True)}
    return dict(zip(nodes, scores[0].tolist(), strict=True)) if end is None else float(scores[0, end])


def _fill(scores: Any, graph: Graph, source: int | None) -> None:
    if source is not None:
        row = graph.source(source)
        scores[0, row.vertices] = row.scores
        return
    for pairs in graph.all_pairs():
        scores[pairs.sources, pairs.targets] = scores[pairs.targets, pairs.sources] = pairs.scores
