"""How batched walks divide their memory between the block cache and the walkers."""

from collections.abc import Mapping
from typing import NamedTuple

from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.walks.batch_state import WALK_STATE
from oocsimrank.simrank.walks.walk_statistics import WALK_STATISTICS
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import resident_size

SPARE_WALKERS = 2048
"""A split by weights can make more walkers than it has units of mass, but a batch never so many more."""

_KEY_BYTES = 8
_SLOT_BYTES = WALK_STATE.itemsize + WALK_STATISTICS.itemsize + 28
"""A request and its batch's number take 20 more on the heap, which has gaps besides."""
_WALKERS_PER_SLOT = 12  # a slot outlives most of its walkers, so there are few for each
_MIN_SLOTS = 1 << 14  # for a batch whose walkers alone take all the memory
_WALKERS_PER_REQUEST = 100  # about the mass of a usual request, to size the batches when requests are few
_REQUEST_BYTES = 8 * MIB  # for those that are entering and leaving
_THREAD_BYTES = 3 * MIB  # a reader's stages and slots
_CACHED_WALKERS = 1 << 16  # these and their slots fit the second-level cache
_MAX_WALKERS = 1 << 22  # in one batch: a longer sort is far beyond the last-level cache
_MIN_WALKERS = 1 << 18  # in one batch: fewer would not pay for its part of each sweep's Python
_BATCHES_PER_THREAD = 24  # in 512 MiB, a batch and the spare that it is sorted into then stay in the cache
_BLOCK_BYTES = 4  # for each batch, where its walkers of an edge block begin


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
    sweep_bytes: int,
    blocks: int,
    threads: int,
    requests: int,
    max_mass: float,
) -> MemoryPlan:
    """A graph that does not fit is read once a sweep, so memory then does most good as walkers.

    `sweep_bytes` is what such sweeps take besides. A batch has room for a request of `max_mass` at least.
    """
    least = max(_MIN_WALKERS, int(max_mass)) + 2 * SPARE_WALKERS
    walker_bytes = _KEY_BYTES + _SLOT_BYTES / _WALKERS_PER_SLOT
    enough = min(_MAX_WALKERS, max(_CACHED_WALKERS, files[layout.IN_IDS].format.length // 8))
    cache, batches, walkers = resident_size(files, threads), threads, max(least, enough)
    if cache + threads * walkers * (walker_bytes + _KEY_BYTES) <= size:
        return MemoryPlan(cache, batches, walkers, enough, min(walkers, 2 * enough) // _WALKERS_PER_SLOT)

    size -= sweep_bytes + _REQUEST_BYTES + threads * _THREAD_BYTES
    total = min(size / walker_bytes, max(threads * least, _WALKERS_PER_REQUEST * requests))
    batches = threads * max(_BATCHES_PER_THREAD, int(total / (threads * _MAX_WALKERS)) + 1)
    size -= min(batches, int(total / least) + 1) * blocks * _BLOCK_BYTES

    def room(batches: int) -> int:
        return int(min(total / batches, size / (batches * walker_bytes + min(threads, batches) * _KEY_BYTES)))

    while batches > 1 and room(batches) < least:
        batches -= threads if batches > threads else 1
    walkers = max(least, room(batches))
    size -= (batches + min(threads, batches)) * walkers * _KEY_BYTES
    slots = max(
        _MIN_SLOTS, min(size // batches // _SLOT_BYTES, min(walkers, 2 * enough) // _WALKERS_PER_SLOT)
    )
    return MemoryPlan(
        max(0, size - batches * slots * _SLOT_BYTES), batches, walkers, min(walkers, enough), slots
    )
