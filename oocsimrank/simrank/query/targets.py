"""The vertices that a row may hold. Memory: one bit a vertex, however long the lists that name them."""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

Ids = npt.NDArray[np.int64]
Bits = npt.NDArray[np.uint8]

_MAX_LISTED = 1 << 14
"""So few targets can all be candidates, which spares the pushes that would rule them out."""


@dataclass(frozen=True, eq=False)
class Targets:
    vertices: int
    allowed: Bits | None = None
    """Bit v % 8 of byte v // 8 is set if v may appear. None allows all."""
    exclude_linked: bool = False
    """Whether to leave out the vertices with an edge to or from the source as well."""
    min_degree: int = 0
    """The fewest in-links that a target may have."""

    @classmethod
    def of(
        cls,
        vertices: int,
        *,
        among: Iterable[Ids] | None = None,
        exclude: Iterable[Ids] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
    ) -> "Targets":
        """`among` and `exclude` are batches of vertex ids, each read once."""
        if among is None and exclude is None:
            return cls(vertices, None, exclude_linked, min_degree)
        allowed = np.full(-(-vertices // 8), 255 * (among is None), np.uint8)
        for ids in () if among is None else among:
            np.bitwise_or.at(allowed, ids >> 3, _bits(ids))
        _clear(allowed, () if exclude is None else exclude)
        return cls(vertices, allowed, exclude_linked, min_degree)

    def without(self, ids: Ids) -> "Targets":
        allowed = (
            np.full(-(-self.vertices // 8), 255, np.uint8) if self.allowed is None else self.allowed.copy()
        )
        return replace(self, allowed=_clear(allowed, [ids]))

    def allows(self, ids: Ids) -> npt.NDArray[np.bool_]:
        """For each vertex, whether it may appear unless its links rule it out."""
        return np.ones(len(ids), bool) if self.allowed is None else self.allowed[ids >> 3] & _bits(ids) > 0

    @property
    def fingerprint(self) -> str:
        bits = "all" if self.allowed is None else hashlib.sha256(self.allowed.data).hexdigest()[:16]
        return bits + "-unlinked" * self.exclude_linked + f"-degree-{self.min_degree}" * bool(self.min_degree)

    @functools.cached_property
    def listed(self) -> Ids | None:
        """The allowed vertices, if they are few."""
        if self.allowed is None or np.count_nonzero(self.allowed) > _MAX_LISTED:
            return None
        ids = (8 * np.flatnonzero(self.allowed)[:, None] + np.arange(8)).ravel()
        ids = ids[self.allows(ids) & (ids < self.vertices)]
        return ids if len(ids) <= _MAX_LISTED else None


def _bits(ids: Ids) -> Bits:
    return (1 << (ids & 7)).astype(np.uint8)


def _clear(allowed: Bits, batches: Iterable[Ids]) -> Bits:
    for ids in batches:
        np.bitwise_and.at(allowed, ids >> 3, ~_bits(ids))
    return allowed
