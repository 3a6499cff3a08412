"""Writes D from the index's final estimates, and the norms that follow from it."""

from pathlib import Path

import numpy as np

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.index.first_estimates import squared_norms
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.layout import Store


def write_diagonal(store: Store, estimates: ArrayFile, built: Path, decay: float, workers: Workers) -> None:
    writer = ArrayWriter(built / layout.DIAGONAL, np.float32, store.compression, workers)
    for squares in squared_norms(store, estimates, decay):
        writer.append(1 - squares)
    writer.finish()


def write_norms(store: Store, estimates: ArrayFile, built: Path, decay: float, workers: Workers) -> float:
    """Return the least norm that is not 0."""
    writer, least = ArrayWriter(built / layout.NORMS, np.float32, store.compression, workers), 1.0
    for squares in squared_norms(store, estimates, decay):
        norms = np.sqrt(squares).astype(np.float32)
        least = float(norms.min(initial=least, where=norms > 0))
        writer.append(norms)
    writer.finish()
    return least
