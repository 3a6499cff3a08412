"""A synthetic social graph: connected, without locality, with power-law degrees and hubs both ways.

Memory: a batch.

Vertices are ranked by popularity, which sets both their degrees: those of rank r fall as r^(-2/3), and
faster among the least popular. A vertex's targets are a stratified sample of the ranks, taken in ascending
order, so they are distinct and the count of edges is exact. Its first target outranks it, which connects
the graph. Labels are the ranks times a large number, modulo the number of vertices.

    python -m tools.social --vertices 42M --edges 1.47B | oocsimrank convert - social.zarr
"""

import math
from collections.abc import Iterator

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Record
from tools.edge_text import BATCH_EDGES, EdgeArray, run_generator

_MAX_VERTICES = 2**31  # a rank times the stride must fit in 64 bits
_GOLDEN = (math.sqrt(5) - 1) / 2  # as a stride, it keeps close ranks as far apart as they can be

_SOURCE = np.dtype([(name, np.int64) for name in ("rank", "degree", "made", "target")])
"""The vertex whose links are being made: how many are made, and the last target's rank."""


def social(vertices: int, edges: int, seed: int = 0) -> Iterator[EdgeArray]:
    """Exactly `edges` distinct edges, none a self-loop, on the labels 0 to `vertices - 1`."""
    if not (8 <= vertices <= _MAX_VERTICES and vertices <= edges <= vertices * (vertices // 4)):
        raise ValueError("a social graph needs 8 to 2^31 vertices, and 1 to vertices/4 edges for each")
    return _batches(vertices, edges, seed)


def _batches(vertices: int, edges: int, seed: int) -> Iterator[EdgeArray]:
    stride = int(vertices * _GOLDEN)
    while math.gcd(stride, vertices) != 1:
        stride += 1
    current = np.array([(-1, 0, 0, 0)], _SOURCE)[0]
    for done in range(0, edges, BATCH_EDGES):
        batch = np.empty((min(BATCH_EDGES, edges - done), 2), np.int64)
        _fill(vertices, edges, seed, stride, done, current, batch)
        yield batch


@inline
def _edges_up_to(share: float) -> float:
    """The share of the edges that start at this share of the ranks."""
    root = share ** (1 / 3)
    return root * (1.8 - 0.8 * root)


@inline
def _ranks_up_to(share: float) -> float:
    """The share of the ranks at which this share of the edges end."""
    square = share * share
    eighth = (square * square) * (square * square)
    return 0.5 * square * share + 0.5 * (eighth * eighth) * (eighth * eighth)


@inline
def _label(rank: int, stride: int, vertices: int) -> int:
    return int64(np.uint64((rank + 1) * stride) % np.uint64(vertices))


@kernel
def _fill(
    vertices: int, edges: int, seed: int, stride: int, done: int, current: Record, batch: Int64s
) -> None:
    rank, degree, made, target = current.rank, current.degree, current.made, current.target
    key, source, width = mix(seed, 0), _label(rank, stride, vertices), 1 / max(degree, 1)
    for row in range(len(batch)):
        if made == degree:
            rank += 1
            due = rank + 1 + int((edges - vertices) * _edges_up_to((rank + 1) / vertices) + 0.5)
            degree, made, target = max(1, min(due - done - row, vertices // 4)), 0, -1
            source, width = _label(rank, stride, vertices), 1 / degree
        drawn = int(vertices * _ranks_up_to((made + uniform(mix(key, done + row))) * width))
        if made == 0 and drawn >= rank > 0:
            drawn = drawn * rank // vertices
        # Ranks are drawn as if the source's own were left out, and leave room for the links to come.
        target = min(max(drawn, target + 1), vertices - 1 - degree + made)
        batch[row, 0], batch[row, 1] = source, _label(target + (target >= rank), stride, vertices)
        made += 1
    current.rank, current.degree, current.made, current.target = rank, degree, made, target


if __name__ == "__main__":
    run_generator(social, __doc__)
