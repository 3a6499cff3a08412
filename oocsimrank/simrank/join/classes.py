"""Which vertices the filter must follow, by their norms, and which of those are twins.

Memory: 13 bytes a vertex.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Records, UInt8s, UInt32s
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join.bounds import INACTIVE, REPRESENTATIVE, SINGLE, TWIN, VERTEX, Bounds
from oocsimrank.simrank.join.norm_bounds import certain_bounds, indexed_bounds
from oocsimrank.simrank.join.progress import JoinProgress
from oocsimrank.simrank.twins import find_twins
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan


class Classes(NamedTuple):
    vertices: Records
    representatives: UInt32s


def find_classes(
    store: layout.Store,
    bounds: Bounds,
    folder: Path,
    budget: Budget,
    workers: Workers,
    progress: JoinProgress,
) -> Classes:
    """An index of format version 1 has no twins, so they are then found here, with `folder` as scratch."""
    with progress.stage("norms", 1) as advance:
        if bounds["norm_error"]:
            norms = indexed_bounds(store, bounds["decay"], bounds["norm_error"])
        else:
            norms = certain_bounds(store, bounds["decay"], bounds["max_inactive_norm"], workers, advance)
    stored = open_arrays(store, layout.TWINS)
    if norms.max() <= bounds["max_inactive_norm"]:  # no twin matters, and a dense graph is spared a scan
        representatives = np.arange(store.vertices, dtype=np.uint32)
    elif stored:
        representatives = allocate(store.vertices, np.uint32)
        for first, values in scan(stored[layout.TWINS]):
            representatives[first : first + len(values)] = values
    else:
        with progress.stage("twins", store.vertices) as advance:
            representatives = find_twins(store, folder, budget.without(norms.nbytes), advance)
    classes = Classes(allocate(store.vertices, VERTEX), representatives)
    _assign_roles(bounds, norms, classes)
    return classes


@kernel
def _assign_roles(bounds: Bounds, norms: UInt8s, classes: Classes) -> None:
    for v in range(len(norms)):
        vertex, representative = classes.vertices[v], int64(classes.representatives[v])
        vertex.norm = norms[representative]  # an older index gives each twin a D of its own
        if vertex.norm <= bounds.max_inactive_norm:
            vertex.role = INACTIVE
        elif representative == v:
            vertex.role = SINGLE
        else:
            vertex.role, classes.vertices[representative].role = TWIN, REPRESENTATIVE
