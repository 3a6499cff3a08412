"""A finished row as keys: 64-bit integers that sort by falling score, and then by vertex."""

import itertools
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.workspace import Floats, Space, Workspace
from oocsimrank.simrank.scores import rounded

Keys = npt.NDArray[np.int64]

_LEAST_SCORE = 1e-30
"""Anything less is as good as 0."""


def unpack(keys: Keys) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.float32]]:
    return keys & 0xFFFFFFFF, (-(keys >> 32)).astype(np.int32).view(np.float32)


@inline
def make_key(vertex: int, score: float) -> int:
    """Scores that print alike must tie."""
    return -int64(float_bits(np.float32(rounded(score)))) << 32 | vertex


def sorted_keys(workspace: Workspace, scores: range, least: Floats, count: int) -> Iterator[Keys]:
    """Those of each lane that has a `least`, good until the next. With one lane they replace the nodes."""
    keys = (workspace.room if workspace.lanes == 1 else workspace.buffers["links"]).view(np.int64)
    at_once = max(1, len(keys) // max(1, len(scores)))
    for first in range(0, len(least), at_once):
        stops = np.empty(min(at_once, len(least) - first), np.int64)
        _make_keys(workspace.space, scores.start, scores.stop, first, least, keys, stops)
        for start, stop in itertools.pairwise([0, *stops.tolist()]):
            row = keys[start:stop]
            row.sort()
            yield row[:count]


@kernel
def _make_keys(
    space: Space, first: int, stop: int, first_lane: int, least: Float32s, keys: Int64s, stops: Int64s
) -> None:
    nodes, count = layers.nodes_of(space), 0
    for lane in range(first_lane, first_lane + len(stops)):
        threshold = max(np.float64(least[lane]), _LEAST_SCORE)
        for node in range(first, stop):
            vertex, score = layers.vertex_at(nodes, node), layers.lane_at(nodes, node, lane)
            if score >= threshold:
                keys[count], count = make_key(vertex, score), count + 1
        stops[lane - first_lane] = count
