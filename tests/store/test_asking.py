"""Advice to the system about the reads to come: it covers them, and changes nothing else."""

import ctypes
import os

import numpy as np
import pytest

from oocsimrank.runtime.compiled import native
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.store import pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import BlockCache
from tests.store.test_arrays import NAME, compressions, values_of, write

PER_CHUNK = pages.IDS_PER_CHUNK


class Disk:
    """Notes the bytes that cursors ask for, and the reads of chunks that nobody asked for."""

    def __init__(self, monkeypatch, can_advise=True):
        self.asked, self.unasked, find, pread = set(), [], native._symbol, os.pread
        advise = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(self._advise) if can_advise else None
        calls = {"pread": None, "posix_fadvise": advise}
        monkeypatch.setattr(native, "_symbol", lambda module, name: calls.get(name, find(module, name)))
        monkeypatch.setattr(os, "pread", lambda *arguments: self._read(*arguments) or pread(*arguments))
        self.file = None

    def _advise(self, descriptor, offset, size, advice):
        self.asked.update((descriptor, byte) for byte in range(offset, offset + size))
        return 0

    def _read(self, descriptor, size, offset):
        is_chunk = self.file and offset < self.file.chunks_end(self.file.descriptors.index(descriptor))
        if is_chunk and not {(descriptor, offset), (descriptor, offset + size - 1)} <= self.asked:
            self.unasked.append(size)


@kernel
def ask_for(cursor, first_byte, stop_byte):
    pages.ask_for(cursor, first_byte, stop_byte)


@compressions
@pytest.mark.parametrize("can_advise", [True, False])
def test_a_stretch_is_asked_for_across_shards_and_no_further(tmp_path, monkeypatch, compression, can_advise):
    values, disk = values_of(np.uint32), Disk(monkeypatch, can_advise)
    write(tmp_path, values, compression)
    disk.file = ArrayFile(tmp_path)
    reader = BlockCache({NAME: disk.file}, 0, 1).reader()
    ask_for(reader.cursor(NAME), 10 * CHUNK_BYTES + 5, 40 * CHUNK_BYTES + 1)
    ask_for(reader.cursor(NAME), 69 * CHUNK_BYTES, 1 << 40)
    for chunk in range(69, -1, -1):
        disk.unasked.clear()
        assert reader.take(NAME, [chunk * PER_CHUNK]) == values[chunk * PER_CHUNK]
        assert (not disk.unasked) == (can_advise and (10 <= chunk <= 40 or chunk == 69))
