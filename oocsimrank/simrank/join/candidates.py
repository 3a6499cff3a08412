"""What the filter hands to checking: pairs of classes with two bounds, in parts of consecutive shards."""

import numpy as np

from oocsimrank.store.layout import Store

CANDIDATE = np.dtype(
    [("source", np.uint32), ("target", np.uint32), ("lower", np.float32), ("upper", np.float32)]
)
"""A pair of classes, by their representatives. A class is paired with itself as its first two members."""

_EDGES_PER_SHARD = 1 << 14  # a shard costs about as much Python as this many edges cost in the kernels
_ENOUGH_SHARDS, _MAX_SHARDS = 512, 4096  # more would make spilled segments too short to read quickly
_MAX_EDGES_PER_SHARD = 1 << 19  # a shard has about a record an edge, and should fit a thread's reader
_EDGES_PER_PART = 1 << 16  # a part is a file, and the least that a cluster's worker is given
_ENOUGH_PARTS, _MAX_EDGES_PER_PART = 32, 1 << 21  # each part waits for the disk twice


def shard_layout(store: Store) -> tuple[int, int]:
    """How many shards there are, and the shift that takes a vertex to its own."""
    most = min(_MAX_SHARDS, max(_ENOUGH_SHARDS, store.edges // _MAX_EDGES_PER_SHARD))
    wanted = min(most, -(-store.edges // _EDGES_PER_SHARD))
    shift = ((store.vertices - 1) // max(1, wanted)).bit_length()
    return ((store.vertices - 1) >> shift) + 1, shift


def part_count(store: Store) -> int:
    most = max(_ENOUGH_PARTS, store.edges // _MAX_EDGES_PER_PART)
    return min(shard_layout(store)[0], 1 + store.edges // _EDGES_PER_PART, most)
