"""What the filter hands to checking: pairs of classes with two bounds, in parts of consecutive shards."""

import numpy as np

from oocsimrank.store.layout import Store

CANDIDATE = np.dtype(
    [("source", np.uint32), ("target", np.uint32), ("lower", np.float32), ("upper", np.float32)]
)
"""A pair of classes, by their representatives. A class is paired with itself as its first two members."""

_SHARDS_PER_ROOT_EDGE, _MAX_SHARDS = 1 / 16, 4096
"""A shard should fit a thread's reader. But each costs some Python, and shortens the spilled segments."""
_SHARDS_PER_PART = 4  # a part is a file that waits for the disk twice, and the least that a worker is given


def shard_layout(store: Store) -> tuple[int, int]:
    """How many shards there are, and the shift that takes a vertex to its own."""
    wanted = min(_MAX_SHARDS, 1 + int(_SHARDS_PER_ROOT_EDGE * store.edges**0.5))
    shift = ((store.vertices - 1) // wanted).bit_length()
    return ((store.vertices - 1) >> shift) + 1, shift


def part_count(store: Store) -> int:
    return -(-shard_layout(store)[0] // _SHARDS_PER_PART)
