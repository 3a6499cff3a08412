"""The classes of twins, which a join treats as one vertex each until it writes their pairs."""

from pathlib import Path

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.kernel_types import UInt32s
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.twins import find_twins
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan


def read_representatives(store: layout.Store, folder: Path, budget: Budget, advance: Advance) -> UInt32s:
    """Each vertex's least twin. Where no index has them, they are found now, with `folder` as scratch."""
    if not (stored := open_arrays(store, layout.TWINS)):
        return find_twins(store, folder, budget, advance)
    representatives = allocate(store.vertices, np.uint32)
    for first, values in scan(stored[layout.TWINS]):
        representatives[first : first + len(values)] = values
    return representatives
