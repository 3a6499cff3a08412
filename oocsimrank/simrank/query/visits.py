"""The vertices that a joint walk reaches, step by step. They lie on the stack from `far.first`."""

import numpy as np

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.simrank.query.workspace import ENTRY, Space, WorkspaceFullError

_PROBES = 4
VISIT = np.dtype(
    [
        ("vertex", np.uint32),
        ("walkers", np.uint32),  # 0 if the walk does not go on from here
        ("mass", np.float32),  # each candidate starts with 1 / the standard deviation allowed to it
        ("boost", np.float32),  # makes up for the visits like this one that do not go on
        ("value", np.float32),
        *((f"probe{number}", np.float32) for number in range(_PROBES)),
        ("found", np.float32),  # the mean value that its walkers met
        ("blocks", np.uint32),  # how many blocks of its list they sampled, or 0 for all of it
        ("bound", np.float32),  # a candidate's plain lower bound, if its score is to be normalized
    ]
)
Visit = Record
MAX_VISITS = 1 << 17
"""They fit beside the source's walk on a large stack."""
_ENTRY_BYTES = ENTRY.itemsize
_VISIT_ENTRIES = VISIT.itemsize // _ENTRY_BYTES


@inline
def first_address(space: Space) -> int:
    return space.stack + _ENTRY_BYTES * space.far.first


@inline
def visit(space: Space, number: int) -> Visit:
    """Visit 0 stands for every vertex that was not kept. The candidates follow it, and then each step."""
    return record_at(first_address(space), number, VISIT)


@inline
def put_visit(space: Space, number: int, vertex: int, mass: float, value: float) -> None:
    if space.far.first + _VISIT_ENTRIES * (number + 1) > space.stack_size:
        raise WorkspaceFullError
    new = visit(space, number)
    new.vertex, new.mass, new.value = vertex, mass, value


@inline
def clear_probes(here: Visit) -> None:
    here.probe0 = here.probe1 = here.probe2 = here.probe3 = 0.0


@inline
def add_noise(here: Visit, deviation: float, key: int) -> None:
    """Each probe takes it with a sign of its own."""
    here.probe0 += deviation * _sign(key, 60)
    here.probe1 += deviation * _sign(key, 61)
    here.probe2 += deviation * _sign(key, 62)
    here.probe3 += deviation * _sign(key, 63)


@inline
def deviation_of(here: Visit) -> float:
    squares = here.probe0 * here.probe0 + here.probe1 * here.probe1
    return np.sqrt(np.float64(squares + here.probe2 * here.probe2 + here.probe3 * here.probe3) / _PROBES)


@inline
def _sign(key: int, bit: int) -> int:
    return (key >> bit & 1) * 2 - 1
