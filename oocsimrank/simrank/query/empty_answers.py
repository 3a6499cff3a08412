"""Why an answer is empty, and which option would change that.

s(u, v) is positive exactly when walks from u and v along in-links can stand on one vertex after the same
number of steps. A short breadth-first search tells which part of that fails.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.settings import decay_for
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader

Ids = npt.NDArray[np.int64]
Name = Callable[[int], str]

_MAX_STEPS = 16
"""At the default decay, a later meeting is worth less than a tenth of the default error."""
_MAX_LINKS = 4096
"""Read in one step, so that the search costs about as much as the query did, even beside a hub."""

_IN, _OUT = (layout.IN_OFFSETS, layout.IN_IDS), (layout.OUT_OFFSETS, layout.OUT_IDS)
_BOTH_WAYS = "convert with --undirected to follow links both ways"
_FINER = "build an index with a smaller --error to see smaller scores"


def why_empty(
    engine: Engine,
    source: int,
    name: Name,
    *,
    best: float = 0.0,
    min_score: float = 0.0,
    filters: Sequence[str] = (),
) -> str:
    """`best` is the source's highest score with no filter, and `filters` names the options in use."""
    if 0 < best < min_score:
        return f"the highest score of {name(source)} is {best:g}, below {min_score:g}: lower --min-score"
    if best > 0:
        limits = " and ".join([*filters, *["--min-score"] * (min_score > 0)]) or "the limits"
        return (
            f"some vertices are similar to {name(source)}, but none is left by {limits}: allow more targets"
        )
    with engine.cache.borrow() as reader:
        if reason := _without_in_links(reader, source, name):
            return reason
        if _may_have_peers(reader, source):
            return f"every score of {name(source)} is too small to tell from 0: {_FINER}"
        if _links_go_both_ways(reader, source):
            return f"the neighbours of {name(source)} link to nothing else, so no vertex shares one with it"
    return (
        f"no other vertex is as many links away as {name(source)} from anything that leads to it, "
        f"and its links go one way only: {_BOTH_WAYS}"
    )


def why_zero(engine: Engine, first: int, second: int, name: Name) -> str:
    with engine.cache.borrow() as reader:
        for vertex in (first, second):
            if reason := _without_in_links(reader, vertex, name):
                return reason
        one, other = _Walk.of(reader, first), _Walk.of(reader, second)
        both_ways = _links_go_both_ways(reader, first) and _links_go_both_ways(reader, second)
    walks = f"the walks from {name(first)} and {name(second)}"
    too_small = f"{walks} meet too rarely, if at all, to tell their score from 0: {_FINER}"
    if any(np.isin(near, far).any() for near, far in zip(one.levels, other.levels, strict=False)):
        return too_small
    if common := _nearest_common_vertex(one, other):
        vertex, steps, other_steps = common
        is_even = (steps + other_steps) % 2 == 0
        if is_even and both_ways:  # they meet half way, which the search has missed
            return too_small
        remedy = _BOTH_WAYS if is_even else "add an edge from each vertex to itself, which lets a walk wait"
        return (
            f"{walks} both reach {name(vertex)}, but at unequal depth, after {steps} and {other_steps} "
            f"steps, and only meetings after equal steps count: {remedy}"
        )
    if one.is_cut_short or other.is_cut_short:
        return too_small
    apart = f"{walks} reach no common vertex within {_MAX_STEPS} steps"
    return apart if both_ways else f"{apart}, and links are followed one way only: {_BOTH_WAYS}"


def why_no_pairs(store: layout.Store, threshold: float, option: str, normalize: bool = False) -> str:
    """For a job over all sources. `option` is the one that set `threshold`."""
    if threshold <= 0:
        remedy = "" if store.sides else f": if the links go one way only, {_BOTH_WAYS}"
        return f"no two vertices have walks that meet{remedy}"
    if not normalize and threshold > (decay := decay_for(store)):
        return f"no score of two vertices can exceed the decay, which is {decay:g}: lower {option}"
    remedy = "" if normalize else ", or use --normalize, since plain scores fall as degrees rise"
    return f"no pair has a score of {threshold:g} or more: lower {option}{remedy}"


@dataclass(frozen=True)
class _Walk:
    levels: list[Ids]
    """The vertices on which a walk can stand after 0, 1, 2, ... steps."""
    is_cut_short: bool
    """Whether some level had more links than were read."""

    @classmethod
    def of(cls, reader: Reader, vertex: int) -> "_Walk":
        levels, is_cut_short = [np.array([vertex])], False
        while len(levels) <= _MAX_STEPS and len(levels[-1]):
            level, is_partial = _neighbours(reader, _IN, levels[-1])
            levels.append(level)
            is_cut_short |= is_partial
        return cls(levels, is_cut_short)

    def first_visits(self) -> tuple[Ids, Ids]:
        """Each vertex that is reached, and the least number of steps to it."""
        steps = np.repeat(np.arange(len(self.levels)), [len(level) for level in self.levels])
        vertices, places = np.unique(np.concatenate(self.levels), return_index=True)
        return vertices, steps[places]


def _neighbours(reader: Reader, arrays: tuple[str, str], vertices: Ids) -> tuple[Ids, bool]:
    """The vertices in these lists, and whether some links were left unread."""
    starts, lengths = reader.spans(arrays[0], vertices)
    taken = np.diff(np.minimum(np.cumsum(lengths), _MAX_LINKS), prepend=0)
    ids = reader.stretches(arrays[1], starts, taken)
    return np.unique(ids).astype(np.int64), bool(lengths.sum() > _MAX_LINKS)


def _degree(reader: Reader, arrays: tuple[str, str], vertex: int) -> int:
    return int(reader.spans(arrays[0], vertex)[1][0])


def _without_in_links(reader: Reader, vertex: int, name: Name) -> str | None:
    if _degree(reader, _IN, vertex):
        return None
    if not _degree(reader, _OUT, vertex):
        return f"{name(vertex)} has no links at all, so it is similar to nothing"
    return (
        f"{name(vertex)} has no in-links, and similarity comes from in-links; its links go one way only, so "
        "convert with --reverse or --undirected, or with --bipartite if they join two kinds of thing"
    )


def _links_go_both_ways(reader: Reader, vertex: int) -> bool:
    sources, targets = (_neighbours(reader, arrays, np.array([vertex]))[0] for arrays in (_IN, _OUT))
    return np.array_equal(sources, targets)


def _may_have_peers(reader: Reader, source: int) -> bool:
    """Whether t steps back and t steps forwards may lead to another vertex, for some t."""
    walk = _Walk.of(reader, source)
    reached, is_unsure = walk.levels[-1], walk.is_cut_short
    for level in reversed(walk.levels[:-1]):
        below, is_partial = _neighbours(reader, _OUT, reached)
        reached, is_unsure = np.union1d(below, level), is_unsure or is_partial
    return is_unsure or len(reached) > 1


def _nearest_common_vertex(one: _Walk, other: _Walk) -> tuple[int, int, int] | None:
    """The vertex, and the steps that each walk takes to it."""
    (near, near_steps), (far, far_steps) = one.first_visits(), other.first_visits()
    common, i, j = np.intersect1d(near, far, assume_unique=True, return_indices=True)
    if not len(common):
        return None
    best = np.argmin(near_steps[i] + far_steps[j])
    return int(common[best]), int(near_steps[i[best]]), int(far_steps[j[best]])
