"""Twins: vertices with the same in-neighbours and, on a weighted store, the same shares of them.

Twins have equal columns of P. So they have the same D, the same score to every other vertex, and 1 - D to
each other. A class of twins is named by its least vertex, its representative.

Lists are compared by a 95-bit hash: among 2^32 vertices, two that differ pass for twins with odds of 2^-32.

Memory: 4 bytes a vertex for the result, and the rest for a table. Disk: 16 bytes a vertex while it runs.
"""

from pathlib import Path

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.hash_table import find_slot, first_slot
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Records, UInt32s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

_SIGNATURE = np.dtype([("key", np.int64), ("check", np.uint32), ("vertex", np.uint32)])
"""The hash of a vertex's list, in two parts. The key is 0 if the list is empty."""

_BLOCK_VERTICES = 1 << 15  # half a mebibyte of signatures for each thread
_MAX_LOAD = 0.7  # beyond this, linear probing slows down sharply
_PREFETCH_DISTANCE = 16  # about as many cache misses as a core can have under way


def find_twins(store: layout.Store, folder: Path, budget: Budget, advance: Advance) -> npt.NDArray[np.uint32]:
    """Each vertex's representative. A vertex without in-links is its own. `advance` counts vertices."""
    file = SpillFile(folder / "twin-signatures")
    files = open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)
    cache = BlockCache(files, 0, budget.threads)

    def hash_block(first: int) -> Segment:
        signatures = np.empty(min(_BLOCK_VERTICES, store.vertices - first), _SIGNATURE)
        with cache.borrow() as reader:
            _hash_lists(reader.record, first, signatures)
        advance(len(signatures))
        return file.append(signatures)

    with Workers(budget.threads) as workers:
        segments = list(workers.map(hash_block, range(0, store.vertices, _BLOCK_VERTICES)))

    representatives = allocate(store.vertices, np.uint32)
    affordable = (budget.working - representatives.nbytes) * 3 // 4 // _SIGNATURE.itemsize
    size = 1 << min(affordable.bit_length() - 1, int(store.vertices / _MAX_LOAD).bit_length())
    partitions = int(store.vertices / (size * _MAX_LOAD)) + 1
    for partition in range(partitions):
        table = allocate(size, _SIGNATURE)
        for segment in segments:
            _match(file.read(segment, _SIGNATURE), partition, partitions, table, representatives)
        del table  # before the next is made
    file.remove()
    return representatives


@kernel
def _hash_lists(reader: ReaderRecord, first: int, signatures: Records) -> None:
    """A sum of hashes, unlike a chain of them, lets the processor work on many ids at once."""
    for i in range(len(signatures)):
        start, stop = pages.list_span(reader.in_offsets, first + i)
        key, check, has_links = 0, 0, start < stop
        while start < stop:
            ids, run = pages.id_run(reader.in_ids, start, stop)
            weighted = neighbours.is_weighted(reader)
            shares = pages.id_run(reader.in_cumulative, start, stop)[0] if weighted else ids
            for j in range(run):
                link = int64(peek(ids, j, np.uint32)) << 32 | int64(peek(shares, j, np.uint32))
                key, check = key + mix(0, link), check + mix(1, link)
            start += run
        signature = signatures[i]
        signature.key, signature.check, signature.vertex = (key | 1) * has_links, check, first + i


@kernel
def _match(signatures: Records, partition: int, partitions: int, table: Records, found: UInt32s) -> None:
    """Find the representatives of one partition of the hashes. Vertices come in ascending order."""
    mask = len(table) - 1
    for i in range(len(signatures)):
        ahead = signatures[min(i + _PREFETCH_DISTANCE, len(signatures) - 1)].key
        prefetch(int64(table.ctypes.data) + table.itemsize * first_slot(ahead, mask))
        signature = signatures[i]
        if int64(signature.check) * partitions >> 32 != partition:
            continue
        found[signature.vertex] = signature.vertex
        if signature.key:
            cell = table[find_slot(table, signature.key, mask)]
            if not cell.key:
                cell.key, cell.check, cell.vertex = signature.key, signature.check, signature.vertex
            elif cell.check == signature.check:
                found[signature.vertex] = cell.vertex
