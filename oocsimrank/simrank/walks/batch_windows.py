"""The ranges of vertices whose offsets, values and weights a sweep decodes ahead, once for all batches."""

from collections.abc import Mapping

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.walks.batch_gather import cut_blocks
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import BlockCache

_WINDOW_VERTICES = 1 << 18  # 2 MiB of offsets: threads wait for each other once a window
_WINDOW_BLOCKS = 8  # 4 MiB of weights, which stay in the last-level cache while all batches search them
_MAX_MEMORY_SHARE = 1 / 8  # for a window of weights. What a longer list has beyond it is read on demand.


class Windows:
    def __init__(
        self, files: Mapping[str, ArrayFile], memory: int, max_vertices: int = _WINDOW_VERTICES
    ) -> None:
        self.blocks = blocks = cut_blocks(files[layout.IN_OFFSETS])
        vertices = int(blocks["vertex"][-1])
        values = layout.DIAGONAL if layout.DIAGONAL in files else layout.INDEX_STATE
        self.bounds = np.append(np.arange(0, vertices, min(max_vertices, _WINDOW_VERTICES)), vertices)
        if layout.IN_CUMULATIVE in files:
            self.bounds = np.union1d(self.bounds, blocks["vertex"][::_WINDOW_BLOCKS])
        firsts, stops = self.bounds[:-1], self.bounds[1:]
        self._spans = {layout.IN_OFFSETS: (firsts, stops + 1), values: (firsts, stops)}
        if layout.IN_CUMULATIVE in files:
            reader = BlockCache({layout.IN_OFFSETS: files[layout.IN_OFFSETS]}, 0, 1).reader()
            offsets = reader.take(layout.IN_OFFSETS, self.bounds)
            self._spans[layout.IN_CUMULATIVE] = offsets[:-1], offsets[1:]
        sizes = {
            name: (stops - firsts) * files[name].format.dtype.itemsize
            for name, (firsts, stops) in self._spans.items()
        }
        self._chunks = sum(size for name, size in sizes.items() if name != values) / CHUNK_BYTES
        self._bytes = {
            name: min(int(size.max()), int(memory * _MAX_MEMORY_SHARE)) + 2 * CHUNK_BYTES
            for name, size in sizes.items()
        }
        self.size = 2 * sum(self._bytes.values())
        """Of two windows on each array: one in use and one filling."""

    def open(self, cache: BlockCache) -> None:
        for name, size in self._bytes.items():
            cache.open_windows(name, size)

    def crowded(self, walkers: npt.ArrayLike) -> list[tuple[int, dict[str, range]]]:
        """The first vertex and the spans of each window with more walkers than chunks.

        Most of such a window would be read anyway. Elsewhere, fetching on demand is cheaper.
        """
        return [
            (int(self.bounds[i]), {name: range(span[0][i], span[1][i]) for name, span in self._spans.items()})
            for i in np.flatnonzero(np.greater(walkers, self._chunks))
        ]
