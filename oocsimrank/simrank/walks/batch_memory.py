"""How batched walks divide their memory between the block cache and the walkers."""

from collections.abc import Mapping
from typing import NamedTuple

from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.walks.batch_state import WALK_STATE
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, WALK_STATISTICS
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import resident_size

SPARE_WALKERS = 2048
"""A split by weights can make more walkers than it has units of mass, but a batch never so many more."""

_KEY_BYTES = 8
_SLOT_BYTES = WALK_STATE.itemsize + WALK_STATISTICS.itemsize + 28
"""A request and its batch's number take 20 more on the heap, which has gaps besides."""
_WALKERS_PER_SLOT = 12  # a slot outlives most of its walkers, so there are few for each
_MASS_PER_SLOT_WALKER = 16  # over its steps, a heavy walk has at least a walker for so many units of mass
_MAX_WALKERS_PER_SLOT = 96  # fewer slots would save little, and not suffice where the walks are lighter
_MIN_SLOTS = 1 << 14  # for a batch whose walkers alone take all the memory
_WALKERS_PER_REQUEST = 100  # or its mass if that is more, to size the batches when requests are few
REQUEST_BYTES = 8 * MIB  # for those that are entering and leaving
THREAD_BYTES = 3 * MIB  # a reader's stages and slots
_CACHED_WALKERS = 1 << 16  # these and their slots fit the second-level cache
_MAX_WALKERS = 1 << 22  # in one batch: a longer sort is far beyond the last-level cache
_MIN_WALKERS = 1 << 18  # in one batch: fewer would not pay for its part of each sweep's Python
_BATCHES_PER_THREAD = 24  # in 512 MiB, a batch and the spare that it is sorted into then stay in the cache
BLOCK_BYTES = 4  # for each batch, where its walkers of an edge block begin


class Workload(NamedTuple):
    """What is known of the requests beforehand. Only the largest mass must hold; the rest is for speed."""

    requests: int = 1 << 40
    max_mass: float = MAX_MASS
    mean_mass: float = 0.0


class MemoryPlan(NamedTuple):
    cache_bytes: int
    batches: int
    walkers: int
    """The room in each batch."""
    enough_walkers: int
    """More pay by sharing what they read. On a small graph it pays more to stay in the processor's cache."""
    slots: int


def plan_memory(
    files: Mapping[str, ArrayFile],
    size: int,
    windows: Windows,
    threads: int,
    workload: Workload,
) -> MemoryPlan:
    """A graph that does not fit is read once a sweep, so memory then does most good as walkers.

    A batch has room for the heaviest request at least.
    """
    least = max(_MIN_WALKERS, int(workload.max_mass)) + 2 * SPARE_WALKERS
    per_slot = int(workload.mean_mass / _MASS_PER_SLOT_WALKER)
    per_slot = min(max(_WALKERS_PER_SLOT, per_slot), _MAX_WALKERS_PER_SLOT)
    walker_bytes = _KEY_BYTES + _SLOT_BYTES / per_slot
    enough = min(_MAX_WALKERS, max(_CACHED_WALKERS, files[layout.IN_IDS].format.length // 8))
    cache, batches, walkers = resident_size(files, threads), threads, max(least, enough)
    slots = min(walkers, 2 * enough) // _WALKERS_PER_SLOT
    if cache + threads * (2 * walkers * _KEY_BYTES + slots * _SLOT_BYTES) <= size:
        return MemoryPlan(cache, batches, walkers, enough, slots)

    size -= windows.size + REQUEST_BYTES + threads * THREAD_BYTES
    wanted = max(_WALKERS_PER_REQUEST, workload.mean_mass) * workload.requests
    total = min(size / walker_bytes, max(threads * least, wanted))
    batches = threads * max(_BATCHES_PER_THREAD, int(total / (threads * _MAX_WALKERS)) + 1)
    size -= min(batches, int(total / least) + 1) * len(windows.blocks) * BLOCK_BYTES

    def room(batches: int) -> int:
        return int(min(total / batches, size / (batches * walker_bytes + min(threads, batches) * _KEY_BYTES)))

    while batches > 1 and room(batches) < least:
        batches -= threads if batches > threads else 1
    walkers = max(least, room(batches))
    size -= (batches + min(threads, batches)) * walkers * _KEY_BYTES
    slots = max(
        _MIN_SLOTS * _WALKERS_PER_SLOT // per_slot,
        min(size // batches // _SLOT_BYTES, min(walkers, 2 * enough) // per_slot),
    )
    return MemoryPlan(
        max(0, size - batches * slots * _SLOT_BYTES), batches, walkers, min(walkers, enough), slots
    )
