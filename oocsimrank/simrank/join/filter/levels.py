"""Lets a row stop reading a list where the norms of the remaining targets are too low to matter.

Lists are in order of level, and a deep level mostly means a low norm. The few vertices that break this rule
are lifted to a shallower level, which is still a true bound on their shares.
"""

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records, UInt8s
from oocsimrank.simrank.join.filter.bounds import REPRESENTATIVE, SINGLE, Bounds
from oocsimrank.simrank.join.filter.class_lists import LEVELS, MAX_SHARES
from oocsimrank.simrank.join.filter.norms import NORM_UNITS

_LIFTED_SHARE = 0.002
"""Of the entries of all lists. Every row reads those of lifted vertices, so they must be few."""


def lift_outliers(vertices: Records) -> None:
    """In place: a vertex rises until enough others that are as deep have a norm as high."""
    entries = _as_deep_and_high(_classes_by_level_and_norm(vertices) / MAX_SHARES[:, None])
    deepest = np.count_nonzero(entries[1:] > _LIFTED_SHARE * entries[0, 0], axis=0)
    _lift(vertices, deepest.astype(np.uint8))


def levels_in_reach(bounds: Bounds, vertices: Records) -> UInt8s:
    """By a vertex's norm, how many levels hold the others with which it can score above the baseline."""
    highest = np.count_nonzero(_as_deep_and_high(_classes_by_level_and_norm(vertices))[:, 1:], axis=1)
    products = np.outer(highest, np.arange(NORM_UNITS + 1)) * bounds["norm_unit"] ** 2
    return np.count_nonzero(products > bounds["baseline"], axis=0).astype(np.uint8)


def _classes_by_level_and_norm(vertices: Records) -> Int64s:
    counts = np.zeros((LEVELS, NORM_UNITS + 1), np.int64)
    _count_classes(vertices, counts)
    return counts


def _as_deep_and_high(counts: npt.NDArray[np.number]) -> npt.NDArray[np.number]:
    return np.flip(np.flip(counts).cumsum(axis=0).cumsum(axis=1))


@kernel
def _count_classes(vertices: Records, counts: Int64s) -> None:
    for v in range(len(vertices)):
        counts[vertices[v].level, vertices[v].norm] += vertices[v].role in (SINGLE, REPRESENTATIVE)


@kernel
def _lift(vertices: Records, deepest: UInt8s) -> None:
    for v in range(len(vertices)):
        vertices[v].level = min(vertices[v].level, deepest[vertices[v].norm])
