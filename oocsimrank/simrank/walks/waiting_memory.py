"""When walkers are to wait on disk, and how `waiting_walks` then divides its memory."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s
from oocsimrank.simrank.walks.batch_memory import BLOCK_BYTES, REQUEST_BYTES, THREAD_BYTES, Workload
from oocsimrank.simrank.walks.batch_state import WALK_STATE
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile

MIN_GRAPH_OVER_MEMORY = 1.2
"""From here on, waiting was measured to halve the bytes that a social graph's index moves. It does that for
about as much of the processor as the sweeps that it saves."""
_MIN_MASS_PER_BYTE = 1 / 8  # less mass than this passes through the memory in about two fills
_BLOCK_NUMBER_BITS = 6  # a round is a block or more, and should fit the last-level cache if it can
_BATCHES = 256  # more would leave each too few walkers in an edge block
_MAX_BATCHES = 1024
_MIN_BATCH_MASS = 1 << 18  # so that a thread writes its walkers in mebibytes
_SLOT_SLACK, _BATCH_SLACK = 1.25, 1.25
"""A batch is full by its slots or by its mass, and a second cohort would read the whole graph again."""
_ROUND_BLOCKS = 2  # a round has room for so many blocks of the first step, as blocks differ
_MAX_MASS_PER_EDGE = 2  # beyond it the walkers outweigh the graph, and a kill would only lose more
_DISK_BYTES_PER_MASS = 32  # if all walkers meet in pairs; a social graph was measured to take a quarter
_STATES_SHARE = 1 / 2
_SPARE_SIGMAS = 8
"""A split by weights makes a Poisson number of children. They pass this room once in 10^15 times."""


class WaitingPlan(NamedTuple):
    windows: Windows
    block_bits: int
    """A block is the vertices that differ in these last bits only."""
    batches: int
    batch_mass: float
    slots: int
    spare: int
    """The words of a thread's buffer, through which a batch is sorted, written and read."""
    walker_bytes: int
    """For one round."""
    kept_bytes: int
    """For those of each step that need not go to the disk."""

    @property
    def blocks(self) -> int:
        return 1 + (int(self.windows.bounds[-1]) - 1 >> self.block_bits)


def room_for_mass(masses: Float64s) -> Int64s:
    """How many children walkers of these masses can have."""
    return np.ceil(masses + _SPARE_SIGMAS * (np.sqrt(masses) + 2 * np.sign(masses))).astype(np.int64)


def _swept_bytes(files: Mapping[str, ArrayFile]) -> float:
    """About what a sweep of walkers in memory reads.

    In a crawl they stay near their starts, and read a small part. How well the ids compress tells that apart.
    """
    stored = {name: sum(size for size, _ in file.format.shards) for name, file in files.items()}
    return sum(stored.values()) * stored[layout.IN_IDS] / max(1, 4 * files[layout.IN_IDS].format.length)


def plan_waiting(
    files: Mapping[str, ArrayFile], size: int, threads: int, workload: Workload, free_disk: int
) -> WaitingPlan | None:
    """None if the walkers do better to stay in memory, or the disk has too little room for them."""
    most = min(_MAX_MASS_PER_EDGE * files[layout.IN_IDS].format.length, free_disk / _DISK_BYTES_PER_MASS)
    mass = min(most, workload.requests * workload.mean_mass)
    if _swept_bytes(files) < MIN_GRAPH_OVER_MEMORY * size or mass < _MIN_MASS_PER_BYTE * size:
        return None
    block_bits = max(0, (files[layout.IN_OFFSETS].format.length - 1).bit_length() - _BLOCK_NUMBER_BITS)
    windows = Windows(files, size, 1 << block_bits)
    batch_mass = max(_MIN_BATCH_MASS, mass / _BATCHES, 1.01 * workload.max_mass + 2)  # masses are rounded
    slots = int(_SLOT_SLACK * batch_mass / workload.mean_mass)
    spare = int(room_for_mass(1.01 * np.float64(batch_mass))) + (4 << _BLOCK_NUMBER_BITS)

    size -= windows.size + REQUEST_BYTES + threads * (THREAD_BYTES + 8 * spare)
    batch_bytes = slots * WALK_STATE.itemsize + len(windows.blocks) * BLOCK_BYTES
    wanted = min(most, _BATCH_SLACK * mass) / batch_mass
    batches = int(min(_MAX_BATCHES, wanted + threads, _STATES_SHARE * size / batch_bytes))
    size -= batches * batch_bytes
    if batches < threads or size < 8 * spare:
        return None

    walker_bytes = min(size, 8 * max(spare, int(_ROUND_BLOCKS * mass) >> _BLOCK_NUMBER_BITS))
    return WaitingPlan(
        windows, block_bits, batches, batch_mass, slots, spare, walker_bytes, (size - walker_bytes) // 2
    )
