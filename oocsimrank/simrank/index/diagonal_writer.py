"""Writes D from the index's final estimates, and the norms that follow from it."""

from pathlib import Path

import numpy as np

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.error_budget.norms import ERROR_UNITS, FLOOR_DEVIATIONS
from oocsimrank.simrank.index.first_estimates import squared_norms
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.layout import Store


def write_diagonal(store: Store, estimates: ArrayFile, built: Path, decay: float, workers: Workers) -> None:
    writer = ArrayWriter(built / layout.DIAGONAL, np.float32, store.compression, workers)
    for squares, _ in squared_norms(store, estimates, decay):
        writer.append(1 - squares)
    writer.finish()


def write_norms(
    store: Store, estimates: ArrayFile, errors: ArrayFile | None, built: Path, decay: float, workers: Workers
) -> float:
    """Where a norm has an error, its floor is written instead. Return the least estimate that is not 0."""
    writer = ArrayWriter(built / layout.NORMS, np.float32, store.compression, workers)
    reader = BlockCache({layout.NORM_ERRORS: errors} if errors else {}, 0, 1).reader()
    least, block = 1.0, range(0)
    for squares, first_steps in squared_norms(store, estimates, decay):
        norms, block = np.sqrt(squares).astype(np.float32), range(block.stop, block.stop + len(squares))
        least = float(norms.min(initial=least, where=norms > 0))
        if errors:
            shares = np.exp(-FLOOR_DEVIATIONS / ERROR_UNITS * reader.read(layout.NORM_ERRORS, block))
            norms = np.sqrt(np.maximum(first_steps, shares * squares)).astype(np.float32)
        writer.append(norms)
    writer.finish()
    if errors:
        writer = ArrayWriter(built / layout.NORM_ERRORS, np.uint8, store.compression, workers)
        for _, values in scan(errors):
            writer.append(values)
        writer.finish()
    return least
