"""Keeps what a long job's tasks say of a missed error, so that it outlives a kill and leaves a worker."""

import numpy as np

from oocsimrank.simrank.query.accuracy import Accuracy
from oocsimrank.store.checkpoint import Job, Parts

_SHORTFALL = np.dtype([("missed", np.int64), ("error", np.float64)])


class SavedShortfalls:
    def __init__(self, job: Job) -> None:
        self._parts = Parts(job.place("shortfalls"), _SHORTFALL)

    def save(self, items: range, missed: Accuracy) -> None:
        """Call this before the items are recorded as done. Doing them again replaces what was saved."""
        if not missed.met:
            self._parts.write(items, [np.array([(missed.missed, missed.error)], _SHORTFALL)])

    def report(self, collector: Accuracy | None) -> None:
        total = Accuracy()
        for saved in self._parts.read_all():
            total.add(int(saved["missed"].sum()), float(saved["error"].max()))
        total.report(collector)
