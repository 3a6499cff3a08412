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
from oocsimrank.simrank.join.classes import read_representatives
from oocsimrank.simrank.join.filter.bounds import INACTIVE, REPRESENTATIVE, SINGLE, TWIN, VERTEX, Bounds
from oocsimrank.simrank.join.filter.norms import certain_norms, indexed_norms
from oocsimrank.simrank.join.progress import JoinProgress
from oocsimrank.store import layout


class Roles(NamedTuple):
    vertices: Records
    representatives: UInt32s


def assign_roles(
    store: layout.Store,
    bounds: Bounds,
    folder: Path,
    budget: Budget,
    workers: Workers,
    progress: JoinProgress,
) -> Roles:
    """`folder` is for temporary files."""
    with progress.stage("norms", 1) as advance:
        if bounds["norm_error"]:
            norms = indexed_norms(
                store, bounds["decay"], bounds["norm_error"], bounds["max_inactive_norm"], workers
            )
        else:
            norms = certain_norms(store, bounds["decay"], bounds["max_inactive_norm"], workers, advance)
    if norms.max() <= bounds["max_inactive_norm"]:  # no twin matters, and a dense graph is spared a scan
        representatives = np.arange(store.vertices, dtype=np.uint32)
    else:
        with progress.stage("twins", store.vertices) as advance:
            representatives = read_representatives(store, folder, budget.without(norms.nbytes), advance)
    roles = Roles(allocate(store.vertices, VERTEX), representatives)
    _assign_roles(bounds, norms, roles)
    return roles


@kernel
def _assign_roles(bounds: Bounds, norms: UInt8s, roles: Roles) -> None:
    for v in range(len(norms)):
        vertex, representative = roles.vertices[v], int64(roles.representatives[v])
        vertex.norm = norms[representative]  # an older index gives each twin a D of its own
        if vertex.norm <= bounds.max_inactive_norm:
            vertex.role = INACTIVE
        elif representative == v:
            vertex.role = SINGLE
        else:
            vertex.role, roles.vertices[representative].role = TWIN, REPRESENTATIVE
