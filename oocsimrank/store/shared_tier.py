"""The decoded chunks that all threads share: CLOCK replacement, with epoch-based reclamation.

Each array has a table with one word for a chunk. A reader that finds an address there uses it, without a
lock and without leaving a mark. So use is sampled, as an operating system samples that of its pages.
Between queries a new epoch *hides* every address behind a negative word. The next reader of a hidden chunk
takes the slow path once and restores its address, and a chunk that stays hidden has not been used.

Each miss moves the clock hand on by one frame, and takes that frame if its chunk was hidden at least one
whole epoch ago. Such an epoch is called *expired* only once every reader that began before it has
finished, so nobody can still hold the address.
"""

import numpy as np

from oocsimrank.runtime.compiled.intrinsics import add_word, load_word, store_word, swap_word
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Record
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.runtime.system import allocate
from oocsimrank.store.array_format import CHUNK_BYTES

ABSENT, _CLAIMED = 0, -1
_FRAME_BITS = 32
"""A hidden chunk's word is -(epoch << _FRAME_BITS | frame). Epochs start at 1, so it is below `_CLAIMED`."""
_FRAME_MASK = (1 << _FRAME_BITS) - 1
FRAME_BYTES = CHUNK_BYTES + 8
"""A chunk, and the position of its word in the table."""
_EPOCHS_PER_TURN = 2
"""Of the clock hand. A chunk is then kept for about as many misses as there are frames, as by LRU."""
_MAX_EPOCH = 2**31 - 1
_FRAMES_AT_ONCE = 1 << 16
"""It bounds the temporary arrays of a new epoch to about two mebibytes."""

_CLOCK = np.dtype(
    [(name, np.int64) for name in ("hand", "frames", "memory", "table", "owners", "replaces", "expired")]
)
"""`hand` counts the misses, and comes first so that the record's address is also its own."""


class SharedTier:
    """`frames` chunks, out of the `words` that `table` has room for. Without `replaces` it fills once."""

    def __init__(self, words: int, frames: int, replaces: bool) -> None:
        self.table = allocate(words, np.int64)
        self.epoch = 0
        self._memory = allocate(frames * CHUNK_BYTES, np.uint8)
        self._owners = allocate(frames, np.int64)
        self._clock = np.zeros(1, _CLOCK)
        addresses = (array.ctypes.data for array in (self._memory, self.table, self._owners))
        self._clock[0] = 0, frames, *addresses, replaces and frames > 0, 0
        self._hand = self._clock["hand"]
        self._next_epoch_at = frames
        self.address = self._clock.ctypes.data

    def is_due(self) -> bool:
        """Whether there have been enough misses for a new epoch. A load that fits never has."""
        return self._hand[0] > self._next_epoch_at and self.epoch < _MAX_EPOCH

    def begin_epoch(self, oldest_reader: int) -> None:
        """One thread at a time, while others read. The oldest of them began in the epoch `oldest_reader`."""
        self._clock["expired"] = min(self.epoch, oldest_reader)
        for first in range(0, len(self._owners), _FRAMES_AT_ONCE):
            positions = self._owners[first : first + _FRAMES_AT_ONCE].copy()
            addresses = self.table[positions]
            visible = addresses > 0  # readers never change such a word
            frames = (addresses[visible] - self._memory.ctypes.data) // CHUNK_BYTES
            self.table[positions[visible]] = -((self.epoch + 1) << _FRAME_BITS | frames)
        self.epoch += 1  # only now, since a reader that began meanwhile may have seen an address
        self._next_epoch_at = int(self._hand[0]) + len(self._owners) // _EPOCHS_PER_TURN


@inline
def restore(tier: Address, word: Address) -> Address:
    """The address of a chunk that the tier holds, hidden or not. Otherwise 0."""
    value = load_word(word)
    if value < _CLAIMED:
        swap_word(word, value, record_at(tier, 0, _CLOCK).memory + (-value & _FRAME_MASK) * CHUNK_BYTES)
        value = load_word(word)
    return value if value > 0 else 0


@helper
def claim(tier: Address, word: Address) -> Address:
    """A frame for an absent chunk, or 0. The caller then stores that address in `word`, or ABSENT."""
    clock = record_at(tier, 0, _CLOCK)
    # Threads that want a chunk at once must not take two frames, or the last chunks would find none.
    if not (clock.replaces or load_word(tier) < clock.frames) or not swap_word(word, ABSENT, _CLAIMED):
        return 0
    hand = add_word(tier, 1)
    frame = hand % clock.frames
    if hand >= clock.frames and not _evict(clock, frame):
        store_word(word, ABSENT)
        return 0
    store_word(clock.owners + 8 * frame, (word - clock.table) >> 3)
    return clock.memory + frame * CHUNK_BYTES


@inline
def _evict(clock: Record, frame: int) -> bool:
    word = clock.table + 8 * load_word(clock.owners + 8 * frame)
    value = load_word(word)
    is_hidden_here = value < _CLAIMED and -value & _FRAME_MASK == frame
    return is_hidden_here and -value >> _FRAME_BITS <= clock.expired and swap_word(word, value, ABSENT)
