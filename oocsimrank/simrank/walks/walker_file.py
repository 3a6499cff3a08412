"""The walkers of one step while they wait on disk, by vertex block.

Each thread has a spill file for every `threads`-th batch. A write has a segment for each block, and a segment
is a series of sections: a header word, and walkers of one batch. A walker leaves out the bits of its block.
Most have a mass of exactly one unit, and lie in sections that leave out the mass too.
"""

import itertools
from pathlib import Path

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Records, UInt8s
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.runtime.spill.spill_file import SpillFile
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks.batch_state import Rules, WalkerBatches, unpack_mass
from oocsimrank.simrank.walks.waiting_memory import WaitingPlan

_WORD = 8
_BATCH_SHIFT, _KIND_SHIFT = 32, 48
"""A header is the count, the batch, and the kind: twice the block, plus 1 if the masses are there."""


class WalkerFile:
    def __init__(self, path: Path, rules: Rules, plan: WaitingPlan, spares: list[Int64s]) -> None:
        """`spares` has each thread's buffer."""
        self._rules, self._spares = rules, [spare.view(np.uint8) for spare in spares]
        self._block_shift = int(rules["vertex_shift"]) + plan.block_bits
        self.masses = np.zeros((plan.batches, plan.blocks))
        """Of each batch in each block."""
        self._files = [SpillFile(path.with_suffix(f".{thread}")) for thread in range(len(spares))]
        self._writes: list[list[Int64s]] = [[] for _ in spares]
        self._unused = [allocate(plan.kept_bytes // len(spares), np.uint8) for _ in spares]
        self._kept: list[list[tuple[UInt8s, Int64s]]] = [[] for _ in spares]
        """The writes that found room in memory, and where their segments begin."""

    def put(self, walkers: WalkerBatches, first: int, thread: int) -> None:
        """Write a thread's own among these batches, whose numbers begin with `first`."""
        threads, spare, blocks = len(self._files), self._spares[thread], self.masses.shape[1]
        batch, counts = (thread - first) % threads, np.empty((len(walkers.counters), 2 * blocks), np.int64)
        shared = self._rules, self._block_shift, *walkers[:3], first
        while batch < len(walkers.counters):
            sizes = np.zeros(blocks, np.int64)
            stop = _measure(*shared, batch, threads, len(spare), self.masses, counts, sizes)
            places = np.repeat(spare.ctypes.data + np.cumsum(sizes) - sizes, 2)
            _pack(*shared, batch, threads, stop, counts, places)
            if (size := sizes.sum()) <= len(self._unused[thread]):
                kept, self._unused[thread] = np.split(self._unused[thread], [size])
                kept[:] = spare[:size]
                self._kept[thread].append((kept, np.append(0, np.cumsum(sizes))))
            else:
                self._writes[thread].append(self._files[thread].append_each(spare[:size], sizes))
            batch = stop

    def ask_for(self, blocks: range) -> None:
        for thread, file in enumerate(self._files):
            segments = self._segments(blocks, thread)
            file.ask_for(segments[:, 0, 0], segments[:, :, 1].sum(1))

    def take(self, blocks: range, walkers: WalkerBatches, first: int, thread: int) -> None:
        """Add the walkers of these blocks to a thread's own among these batches."""
        segments = self._segments(blocks, thread).reshape(-1, 3)
        kept = (packed[starts[blocks.start] : starts[blocks.stop]] for packed, starts in self._kept[thread])
        read = self._files[thread].read_all(segments[segments[:, 1] > 0], self._spares[thread])
        for packed in itertools.chain(kept, read):
            _unpack(self._rules, self._block_shift, *walkers[:3], first, packed)

    def remove(self) -> None:
        self._unused, self._kept = [], []
        for file in self._files:
            file.remove()

    def _segments(self, blocks: range, thread: int) -> Int64s:
        """By write and by block."""
        segments = [write[blocks.start : blocks.stop] for write in self._writes[thread]]
        return np.array(segments, np.int64).reshape(-1, len(blocks), 3)


@inline
def _kind_of(rules: Rules, block_shift: int, key: int) -> int:
    return uint64(key >> block_shift << 1 | (key & (1 << rules.mass_bits) - 1 != 0))


@inline
def _dropped_bits(rules: Rules, kind: int) -> int:
    return rules.mass_bits * (1 - (int64(kind) & 1))


@inline
def _width(rules: Rules, block_shift: int, kind: int) -> int:
    return block_shift - _dropped_bits(rules, kind) + 7 >> 3


@inline
def _section_bytes(count: int, width: int) -> int:
    """Walkers are written as whole words that overlap, so the last takes all of its word."""
    return (2 * _WORD + (count - 1) * width) * (count > 0)


@kernel
def _measure(
    rules: Rules,
    block_shift: int,
    batches: Records,
    starts: Int64s,
    keys: Int64s,
    first: int,
    batch: int,
    threads: int,
    room: int,
    masses: Float64s,
    counts: Int64s,
    sizes: Int64s,
) -> int:
    """Count the walkers of as many batches as surely fit `room`, by kind. Return the next batch."""
    while batch < len(batches) and _WORD * (batches[batch].written + counts.shape[1]) <= room:
        own, of_batch = counts[batch], masses[first + batch]
        for kind in range(len(own)):
            own[kind] = 0
        for place in range(starts[batch], starts[batch] + batches[batch].written):
            key = keys[uint64(place)]
            own[_kind_of(rules, block_shift, key)] += 1
            of_batch[uint64(key >> block_shift)] += unpack_mass(
                key & (1 << rules.mass_bits) - 1, rules.mass_bits
            )
        for kind in range(len(own)):
            size = _section_bytes(own[kind], _width(rules, block_shift, kind))
            sizes[kind >> 1] += size
            room -= size
        batch += threads
    return batch


@kernel
def _pack(
    rules: Rules,
    block_shift: int,
    batches: Records,
    starts: Int64s,
    keys: Int64s,
    first: int,
    first_own: int,
    threads: int,
    stop: int,
    counts: Int64s,
    places: Int64s,
) -> None:
    """`places` has the address for the next walker of each kind. Both of a block begin at its segment."""
    widths = _width(rules, block_shift, 0), _width(rules, block_shift, 1)
    for batch in range(first_own, stop, threads):
        own = counts[batch]
        for kind in range(len(own)):
            if kind & 1:
                places[kind] = places[kind - 1] - _WORD + _section_bytes(own[kind - 1], widths[0])
            if own[kind]:
                poke(places[kind], 0, own[kind] | first + batch << _BATCH_SHIFT | kind << _KIND_SHIFT)
            places[kind] += _WORD
        for place in range(starts[batch], starts[batch] + batches[batch].written):
            key = keys[uint64(place)]
            kind = _kind_of(rules, block_shift, key)
            poke(places[kind], 0, (key & (1 << block_shift) - 1) >> _dropped_bits(rules, kind))
            places[kind] += widths[1] if kind & 1 else widths[0]
        for kind in range(1, len(own), 2):
            places[kind - 1] = places[kind] + (_WORD - widths[1] if own[kind] else -_WORD)


@kernel
def _unpack(
    rules: Rules, block_shift: int, batches: Records, starts: Int64s, keys: Int64s, first: int, packed: UInt8s
) -> None:
    """Sections of other batches are skipped."""
    address = int64(packed.ctypes.data)
    end = address + len(packed)
    while address < end:
        header = peek(address, 0, np.int64)
        count, kind = header & (1 << _BATCH_SHIFT) - 1, header >> _KIND_SHIFT
        batch = (header & (1 << _KIND_SHIFT) - 1) >> _BATCH_SHIFT
        width, dropped = _width(rules, block_shift, kind), _dropped_bits(rules, kind)
        if first <= batch < first + len(batches):
            counters, block = batches[batch - first], kind >> 1 << block_shift
            own = keys[starts[batch - first] + counters.written :]
            for i in range(count):
                own[i] = (
                    peek(address + _WORD + i * width, 0, np.int64) << dropped & (1 << block_shift) - 1 | block
                )
            counters.written += count
        address += _section_bytes(count, width)
