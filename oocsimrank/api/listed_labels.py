"""The labels that a query lists, as vertex ids: with their weights, and without unknown ones if asked."""

import contextlib
import contextvars
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import UsageError
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.wording import counted, is_command_line
from oocsimrank.simrank.settings import check_choice
from oocsimrank.store.labels import Labels, plain_label
from oocsimrank.store.sorted_labels import Ids

Unknown = Literal["error", "skip"]

_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("remarks", default=None)


def check_unknown(unknown: str) -> str:
    return check_choice("unknown", unknown, get_args(Unknown))


def remark(progress: Progress, text: str) -> None:
    """A notice that matters even to a Python caller who shows no progress."""
    if (remarks := _collected.get()) is not None:
        remarks.append(text)
    elif progress.enabled or is_command_line():
        progress.notice(text)
    else:
        logging.getLogger("oocsimrank").warning("oocsimrank: %s", text)


@contextlib.contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """Within this, they go to the list instead."""
    remarks: list[str] = []
    token = _collected.set(remarks)
    try:
        yield remarks
    finally:
        _collected.reset(token)


@dataclass
class Finder:
    """Looks up the batches of one list, and counts what it passes over."""

    labels: Labels
    unknown: str
    progress: Progress
    what: str
    """The list, for a message."""
    _skipped: int = 0
    _first: object = None

    def look_up(self, batch: Any) -> tuple[Ids, npt.NDArray[np.bool_]]:
        """An id for each label, and which of them count."""
        if self.unknown == "error" or not is_several(batch) or getattr(batch, "ndim", 1) != 1:
            ids = self.labels.find(batch)
            return ids, np.ones(len(ids), bool)
        given: Any = batch if isinstance(batch, np.ndarray) and batch.dtype.kind == "i" else list(batch)
        ids, found = self.labels.look_up(given)
        if not self._skipped and not found.all():
            self._first = plain_label(given[int(found.argmin())], self.labels.are_text)
        self._skipped += len(found) - int(np.count_nonzero(found))
        return ids, found

    def each(self, batches: Iterable[Any]) -> Iterator[Ids]:
        for batch in batches:
            ids, found = self.look_up(batch)
            yield ids[found]
        self.sum_up()

    def sum_up(self) -> None:
        if self._skipped:
            count = counted(self._skipped, "label that is", "labels that are")
            place = "in the graph" if self.labels.side is None else f"on side {self.labels.side!r}"
            remark(self.progress, f"skipped {count} not {place}, from {self.what}, first {self._first!r:.80}")
        self._skipped = 0


class Weighted(NamedTuple):
    """A batch of sources, with a weight for each."""

    labels: list[Any]
    weights: list[Any]


def as_seeds(sources: Any) -> Any:
    """A mapping, or a pandas Series of numbers, gives weights. Anything else holds only labels."""
    if isinstance(sources, Mapping):
        return Weighted(list(sources), list(sources.values()))
    if not hasattr(sources, "iloc") or sources.ndim != 1 or sources.dtype.kind not in "iufb":
        return sources
    index = sources.index
    is_column = sources.name is not None or np.array_equal(index, np.arange(len(index)))
    if is_column and index.name is None and index.dtype.kind in "iu":
        raise UsageError(
            "this Series may hold labels, or the weights of the labels in its index: "
            "pass `.tolist()` for labels, or `.to_dict()` for weights"
        )
    return Weighted(index.tolist(), sources.tolist())


def find_seeds(finder: Finder, batches: Iterable[Any]) -> tuple[Ids, npt.NDArray[np.float64] | None]:
    """The sources of one ranking, and their weights if they have any."""
    all_ids, all_weights = [np.empty(0, np.int64)], []
    for batch in batches:
        ids, found = finder.look_up(batch.labels if isinstance(batch, Weighted) else batch)
        all_ids.append(ids[found])
        if isinstance(batch, Weighted):
            all_weights.append(np.array(list(map(_checked_weight, *batch)), np.float64)[found])
    finder.sum_up()
    ids, weights = np.concatenate(all_ids), np.concatenate(all_weights) if all_weights else None
    if not len(ids):
        raise UsageError("a ranking of sources together needs at least one source that is in the graph")
    if weights is not None and not weights.any():
        raise UsageError("the weights of the sources are all 0: give one of them a weight above 0")
    return ids, weights


def is_several(labels: object) -> bool:
    return not isinstance(labels, int | str | bytes) and np.iterable(labels)


def _checked_weight(label: object, weight: Any) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if 0 <= float(weight) < math.inf:
            return float(weight)
    raise UsageError(f"the weight of {label!r:.80} is {weight!r:.80}: give a finite number of at least 0")
