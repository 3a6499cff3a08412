"""How much of each norm lies beyond the first step, which bounds what a search can have missed of a score.

The first step of v has the squared norm c times the sum of p(w, v)^2 D(w). Most vertices have little else.

Memory: 4 bytes a vertex.
"""

from pathlib import Path

import numpy as np

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, UInt8s
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.error_budget.index import norm_tolerance
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.layout import WHOLE_SHARE, Store
from oocsimrank.store.pages import ReaderRecord

_MARGIN = 1.5
"""The squared norm is taken to be this many of its standard errors above its estimate."""


def write_late_shares(store: Store, settings: IndexSettings, built: Path) -> None:
    """`built` has the index's D and norms."""
    diagonal = allocate(store.vertices, np.float32)
    margin = _MARGIN * norm_tolerance(settings.error)
    for first, values in scan(ArrayFile(built / layout.DIAGONAL)):
        diagonal[first : first + len(values)] = values
    cache = BlockCache(open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE), 0, 1)
    writer = ArrayWriter(built / layout.LATE_SHARES, np.uint8, store.compression)
    with cache.borrow() as reader:
        for first, norms in scan(ArrayFile(built / layout.NORMS)):
            shares = np.empty(len(norms), np.uint8)
            _find_shares(reader.record, diagonal, settings.decay, margin, first, norms, shares)
            writer.append(shares)
    writer.finish()


@kernel
def _find_shares(
    reader: ReaderRecord,
    diagonal: Float32s,
    decay: float,
    margin: float,
    first: int,
    norms: Float32s,
    shares: UInt8s,
) -> None:
    links = pages.read_word(reader.in_offsets, first), pages.read_word(reader.in_offsets, first + len(norms))
    pages.expect_ids(reader.in_ids, links[0], links[1])
    pages.expect_ids(reader.in_cumulative, links[0], links[1])
    for i in range(len(norms)):
        (start, stop), early = pages.list_span(reader.in_offsets, first + i), 0.0
        for position in range(stop - start):
            share = neighbours.share_at(reader, start, stop - start, position)
            early += share * share * diagonal[pages.read_id(reader.in_ids, start + position)]
        late = margin + max(0.0, 1.0 - decay * early / (np.float64(norms[i]) * norms[i])) if early else 0.0
        shares[i] = np.ceil(WHOLE_SHARE * np.sqrt(min(1.0, late)))
