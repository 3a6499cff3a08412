"""The paper's top k: candidates from H, pruned by the L1 and L2 bounds, then sampled more and more finely."""

from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.simrank.query import series
from oocsimrank.simrank.query.accumulator import ENTRY, Workspace
from oocsimrank.simrank.query.rows import Keys
from oocsimrank.simrank.sampled_topk import bounds
from oocsimrank.simrank.sampled_topk.candidate_index import STEPS
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

_SAMPLE_MASSES = (10.0, 100.0)
_DEVIATIONS = 3.0
_BATCH = 1 << 12
_MAX_SEARCHED_LINKS = 1 << 14
_MAX_CANDIDATES = 1 << 18
"""A source with more takes them from its least crowded vertices of H, which say most about it."""

Ids = npt.NDArray[np.int64]


def sampled_top_k(
    query: Any, source: int, tolerance: float, k: int, reader: Reader, workspace: Workspace
) -> Keys:
    candidates = _candidates(reader, source)
    levels = np.zeros(series.MAX_STEPS + 1, np.int64)
    depth = _walk_source(reader.record, query, workspace.sums, workspace.entries, levels, source, tolerance)
    ceilings = _ceilings(
        reader, float(query["decay"]), source, candidates, workspace.entries, levels[: depth + 1]
    )
    order = np.argsort(-ceilings, kind="stable")

    def sample(vertices: Ids, mass: float) -> npt.NDArray[np.float64]:
        scores = np.empty(len(vertices))
        _sample(
            reader.record,
            query,
            workspace.sums,
            workspace.entries,
            levels,
            depth,
            vertices,
            mass,
            tolerance,
            scores,
        )
        return scores

    best, first = np.empty(0, ENTRY), 0
    while first < len(order):
        batch = order[first : first + min(_BATCH, max(4 * k, first))]
        first += len(batch)
        needed = best["value"].min() if len(best) == k else 0.0
        vertices = candidates[batch[ceilings[batch] + tolerance >= needed]]
        for mass in _SAMPLE_MASSES:
            # One walker more or less moves a score by at most 1 / mass, and their number is about Poisson.
            rough = sample(vertices, mass)
            vertices = vertices[
                rough + _DEVIATIONS * np.sqrt((rough + 1 / mass) * ceilings.max() / mass) >= needed
            ]
        found = np.rec.fromarrays([vertices, sample(vertices, 0.0)], dtype=ENTRY)
        best = np.concatenate([best, found[found["value"] > 0]])
        best = best[np.lexsort((best["vertex"], -best["value"]))[:k]]
    keys = np.empty(len(best), np.int64)
    series.rank_keys(best, keys, 0.0)
    keys.sort()
    return keys


def _candidates(reader: Reader, source: int) -> Ids:
    reached = reader.stretches(layout.REACHES_IDS, *reader.spans(layout.REACHES_OFFSETS, source))
    starts, lengths = reader.spans(layout.REACHED_BY_OFFSETS, reached)
    order = np.argsort(lengths, kind="stable")
    taken = np.diff(np.minimum(np.cumsum(lengths[order]), _MAX_CANDIDATES), prepend=0)
    return np.setdiff1d(reader.stretches(layout.REACHED_BY_IDS, starts[order], taken), [source]).astype(
        np.int64
    )


def _ceilings(reader: Reader, decay: float, source: int, candidates: Ids, entries: Any, levels: Ids) -> Any:
    """The lower of the two bounds, for each candidate."""
    rings = _rings(reader, source)

    def distances(vertices: Any) -> Ids:
        return np.sum([~np.isin(vertices, ball) for ball in rings], axis=0)

    alpha = np.zeros((max(STEPS, len(levels) - 1), len(rings) + 1))
    for step in range(len(levels) - 1):
        walked = entries[levels[step] : levels[step + 1]]
        weights = walked["value"] * reader.take(layout.DIAGONAL, walked["vertex"])
        np.maximum.at(alpha[step], distances(walked["vertex"]), weights)
    ceilings = bounds.l1_bounds(alpha, decay)[distances(candidates)]

    own = reader.stretches(layout.GAMMA, source * STEPS, STEPS)
    for first in range(0, len(candidates), _BATCH):
        batch = slice(first, first + _BATCH)
        gammas = reader.stretches(layout.GAMMA, candidates[batch] * STEPS, STEPS).reshape(-1, STEPS)
        ceilings[batch] = np.minimum(ceilings[batch], bounds.l2_bounds(own, gammas, decay))
    return ceilings


def _rings(reader: Reader, source: int) -> list[Ids]:
    """The vertices within 0, 1, 2, ... links of the source, either way, for as far as that stays cheap."""
    balls, frontier = [np.array([source])], np.array([source])
    while len(frontier) and len(balls) <= STEPS:
        inward, outward = (
            reader.spans(layout.IN_OFFSETS, frontier),
            reader.spans(layout.OUT_OFFSETS, frontier),
        )
        if inward[1].sum() + outward[1].sum() > _MAX_SEARCHED_LINKS:
            break
        around = np.union1d(
            reader.stretches(layout.IN_IDS, *inward), reader.stretches(layout.OUT_IDS, *outward)
        )
        frontier = np.setdiff1d(around, balls[-1])
        balls.append(np.union1d(balls[-1], frontier))
    return balls


@kernel
def _walk_source(
    reader: ReaderRecord, query: Any, sums: Any, entries: Any, levels: Any, source: int, tolerance: float
) -> int:
    return series.walk_within(reader, query, sums, entries, levels, source, tolerance, 0.0, 1.0)


@kernel
def _sample(
    reader: ReaderRecord,
    query: Any,
    sums: Any,
    entries: Any,
    near: Any,
    depth: int,
    vertices: Any,
    mass: float,
    tolerance: float,
    scores: Any,
) -> None:
    """Score vertices against the stacked walk `near`, with `mass` walkers each, or with enough if 0."""
    far = np.zeros(series.MAX_STEPS + 1, np.int64)
    far[0], peak = near[depth], 0.0
    for level in range(2, depth + 1):  # a first step is sampled only if each share is negligible
        for i in range(near[level - 1], near[level]):
            peak = max(peak, entries[i].value / query.decay**level)
    for i in range(len(vertices)):
        if mass:
            levels, _ = series.walk(reader, query, sums, entries, far, vertices[i], mass, tolerance, 0.0)
        else:
            levels = series.walk_within(
                reader, query, sums, entries, far, vertices[i], 3 * tolerance, 0.0, 3 * peak
            )
        scores[i] = series.overlap(reader, query, entries, near, far, min(depth, levels))
