"""What the last pushes left behind, step by step: the backward half of a bidirectional estimator.

A score is its lower bound plus the residuals that a walk from the vertex meets. None of them is above the
cut-off, so such a walk is far less noisy than one that has to find the source's few heavy values. They are
kept for a normalized top k, whose pushes cut no list short and whose hubs need the most walkers.
"""

import numpy as np

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import ENTRY, MAX_RESIDUALS, Space


@inline
def are_kept(space: Space) -> bool:
    return space.residuals.count < MAX_RESIDUALS


@inline
def begin(space: Space, is_wanted: bool) -> None:
    """Forget those of the last pushes."""
    space.residuals.count = 0 if is_wanted else MAX_RESIDUALS


@inline
def begin_step(space: Space, query: Query, step: int, weight: float) -> None:
    """`weight` is at most c^t D, so the noise of sampling is at most `unit` over its root, in any norm."""
    own = space.residuals
    own.starts[step], own.heaviest[step], own.key = own.count, 0.0, mix(space.near.key, -1 - step)
    own.unit = limits.RESIDUAL_UNIT_SHARE * query.tolerance * space.source_norm * np.sqrt(weight)


@inline
def keep(space: Space, step: int, vertex: int, value: float) -> None:
    """A value below the unit is kept as one unit or not at all, without bias."""
    own = space.residuals
    if are_kept(space):
        kept = record_at(own.entries, own.count, ENTRY)
        kept.vertex, kept.value = vertex, max(value, own.unit)
        own.count += value > own.unit * uniform(mix(own.key, vertex))
        own.heaviest[step] = max(own.heaviest[step], value)


@inline
def span(space: Space, step: int) -> tuple[int, int]:
    own = space.residuals
    return own.starts[step], own.starts[step - 1] if step > 1 else own.count


@inline
def residual(space: Space, index: int) -> Record:
    return record_at(space.residuals.entries, index, ENTRY)
