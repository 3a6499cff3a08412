"""A finished row as keys: 64-bit integers that sort by falling score, and then by vertex."""

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.workspace import Space, Workspace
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


def sorted_keys(workspace: Workspace, scores: range, lane: int, least: float, count: int) -> Keys:
    """They are good until the next call. With one lane they take the place of the nodes."""
    keys = (workspace.room if workspace.lanes == 1 else workspace.buffers["links"]).view(np.int64)
    keys = keys[
        : _make_keys(workspace.space, scores.start, scores.stop, lane, max(least, _LEAST_SCORE), keys)
    ]
    keys.sort()
    return keys[:count]


@kernel
def _make_keys(space: Space, first: int, stop: int, lane: int, least: float, keys: Int64s) -> int:
    nodes, count = layers.nodes_of(space), 0
    for node in range(first, stop):
        vertex, score = layers.vertex_at(nodes, node), lanes.lane_of(layers.value_at(nodes, node), lane)
        if score >= least:
            keys[count], count = make_key(vertex, score), count + 1
    return count
