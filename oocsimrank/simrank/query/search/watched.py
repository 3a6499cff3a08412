"""The targets that a search must think of though no push has reached them.

A small norm magnifies the slack, so a hub may belong in a normalized row without any lower bound. That needs
much of the hub's norm to lie beyond its first step.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.query.workspace import Floats
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import Reader, scan

_MAX_WATCHED = 1 << 16
"""More candidates would take longer than the pushes that rule them out."""
WATCHED_BYTES = 2 * 12 * _MAX_WATCHED
_LEVELS = 32
"""Of the late shares of the others. Rounding up to one widens a bound by a few percent."""


class Watched(NamedTuple):
    vertices: npt.NDArray[np.uint32]
    norms: Floats
    """Those of the vertices, which rise."""
    shares: Floats
    """Their late shares."""
    other_norms: Floats
    """Item i is the least norm of any other target whose late share rounds up to i + 1 over their length."""


NONE_WATCHED = Watched(
    np.zeros(0, np.uint32), np.zeros(0, np.float32), np.zeros(0, np.float32), np.ones(1, np.float32)
)


def watched_among(reader: Reader, targets: npt.NDArray[np.int64], normalize: bool) -> Watched:
    """All of a few targets. One without in-links has the norm 0, and no score."""
    norms = shares = np.ones(len(targets), np.float32)
    if normalize:
        norms = reader.take(layout.NORMS, targets)
    if normalize and reader.record["late_shares"]["chunks"]:
        shares = reader.take(layout.LATE_SHARES, targets) / np.float32(layout.WHOLE_SHARE)
    order = np.argsort(norms, kind="stable")[np.count_nonzero(norms == 0) :]
    return Watched(targets[order].astype(np.uint32), norms[order], shares[order], norms[:0])


def watched_on_side(files: Mapping[str, ArrayFile], side: range) -> Watched:
    """Those whose norms are least beside their late shares. An earlier release's index lacks the shares."""
    vertices, norms, shares, _ = NONE_WATCHED
    others, bar = np.full(_LEVELS, np.inf, np.float32), np.inf
    stored = scan(files[layout.LATE_SHARES], side) if layout.LATE_SHARES in files else None
    for first, more in scan(files[layout.NORMS], side):
        linked = np.flatnonzero(more)
        late = (
            next(stored)[1][linked] / np.float32(layout.WHOLE_SHARE)
            if stored
            else np.ones(len(linked), np.float32)
        )
        vertices = np.append(vertices, (first + linked).astype(np.uint32))
        norms, shares = np.append(norms, more[linked]), np.append(shares, late)
        harmless = norms / (shares * shares)
        if np.count_nonzero(harmless < bar) > _MAX_WATCHED:
            bar = np.partition(harmless, _MAX_WATCHED)[_MAX_WATCHED]
        kept = harmless < bar
        np.minimum.at(others, np.ceil(shares[~kept] * _LEVELS).astype(np.intp) - 1, norms[~kept])
        vertices, norms, shares = vertices[kept], norms[kept], shares[kept]
    order = np.argsort(norms, kind="stable")
    return Watched(vertices[order], norms[order], shares[order], others)
