"""The user's labels to vertex ids and back. A vertex's id follows from its label's rank on its side."""

import copy
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import UnknownVertexError, UsageError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store import label_search, layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.sorted_labels import Ids, SortedLabels

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_LOOSE_INTEGER = re.compile(r"\s*(?:\+|(-))?0*([0-9][0-9,_]*)(?:\.0*)?\s*")
"""Such as 007, +7, 7.0 or 1,000."""
_MEMORY_SHARE = 1 / 16  # a query reads few labels beside its links, so they get a small part of the budget
_SUGGESTIONS = 3  # as many as read well in one line
_LENGTH_SAMPLES = 64  # the mean length serves only to forecast an output's size


class Labels:
    """The labels of a store, or of one of its sides, in store-wide vertex ids. Safe for many threads.

    Without a side, a bipartite store gives the label of any id but finds no label. `size` is the memory it
    may take. `names` is None if the store has none.
    """

    def __init__(
        self, store: layout.Store, budget: Budget, side: str | None = None, share: float = _MEMORY_SHARE
    ) -> None:
        files = open_arrays(store, *layout.LABEL_ARRAYS)
        self.size = min(resident_size(files, 1), int(budget.working * share))
        cache, spaces = BlockCache(files, self.size, 1, follows_load=True), store.label_spaces
        self._all_spaces = [
            SortedLabels(cache, space, space.ids.start if space.is_text == spaces[0].is_text else 0)
            for space in spaces
        ]
        self.names: SortedLabels | None = None
        if store.names:  # they lie as text labels do, so those cursors read them, though they are in no order
            offsets, text = open_arrays(store, *layout.NAME_ARRAYS).values()
            files = {layout.LABEL_OFFSETS: offsets, layout.LABEL_TEXT: text}
            size = min(resident_size(files, 1), int(budget.working * share) // 2)
            space = layout.LabelSpace(None, range(store.vertices), True)
            self.names = SortedLabels(BlockCache(files, size, 1, follows_load=True), space, 0)
            self.size += size
        self._has_lost_vertices = bool(store.updates["removed_vertices"])
        self._choose(side)

    @property
    def spaces(self) -> list[SortedLabels]:
        return self._spaces

    def on_side(self, side: str | None) -> "Labels":
        """The labels of another side, read through the same cache."""
        labels = copy.copy(self)
        labels._choose(side)
        return labels

    def _choose(self, side: str | None) -> None:
        self._spaces = [space for space in self._all_spaces if side in (None, space.side)]
        if not self._spaces:
            if len(self._all_spaces) == 1:
                raise UsageError("this store has no sides: leave out --side, or convert it with --bipartite")
            raise UsageError(f"this store has no side {side!r}: --side is {self._side_names()}")
        self.side, self.ids = side, range(self._spaces[0].ids.start, self._spaces[-1].ids.stop)
        self.count, self.are_text = len(self.ids), any(space.is_text for space in self._spaces)

    def find(self, labels: Iterable[object]) -> Ids:
        """The ids of labels. `7` and `"7"` name the same vertex."""
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise UsageError(f"expected several labels, not the single {labels!r}: put it in a list")
        if getattr(labels, "ndim", 1) != 1:
            raise UsageError("expected one column of labels, not an array or table of another shape")
        given: Any = labels if isinstance(labels, np.ndarray) and labels.dtype.kind == "i" else list(labels)
        ids, found = _look_up(self._only_space(), given)
        if not found.all():
            raise self._unknown(given[int(found.argmin())])
        return ids

    def look_up(self, labels: Sequence[object] | Ids | TextColumn) -> tuple[Ids, npt.NDArray[np.bool_]]:
        """Like `find`, but it says which of the labels are there. The ids of the others mean nothing."""
        space = self._only_space()
        if not isinstance(labels, np.ndarray):
            return _look_up(space, list(labels))
        distinct, places = np.unique(labels, return_inverse=True)  # in order, each chunk is read once
        ids, found = _look_up(space, distinct)
        return ids[places], found[places]

    def starting_with(self, prefix: str, limit: int, loosely: bool = False) -> npt.NDArray[Any]:
        """The first labels that start with `prefix`. Integers are matched by their digits, shortest first.

        `loosely` goes on with those that differ from it in case, separators or percent-encoding.
        """
        return self.of(
            np.array(label_search.starting_with(self._only_space(), prefix, limit, loosely), np.int64)
        )

    def of(self, ids: npt.ArrayLike) -> npt.NDArray[Any]:
        """Labels as int64, or as an object array of str."""
        if len(self._spaces) == 1:
            return self._spaces[0].labels(ids)
        ids = np.atleast_1d(ids)
        labels = np.empty(len(ids), object if self.are_text else np.int64)
        for space in self._spaces:
            inside = _inside(space, ids)
            part = space.labels(ids[inside])
            labels[inside] = part.astype(str) if self.are_text and not space.is_text else part
        return labels

    def text_of(self, ids: npt.ArrayLike) -> TextColumn:
        if len(self._spaces) == 1:
            return self._spaces[0].text(ids)
        return TextColumn.of(self.of(ids))

    def names_of(self, ids: npt.ArrayLike) -> npt.NDArray[Any] | None:
        """An object array of str, which is empty for a vertex without a name."""
        return self.names.labels(ids) if self.names else None

    def name_size(self, ids: npt.ArrayLike) -> int:
        return self.names.text_size(ids) if self.names else 0

    def text_size(self, ids: npt.ArrayLike) -> int:
        """The bytes of those labels that are text."""
        if not self.are_text:
            return 0
        if len(self._spaces) == 1:
            return self._spaces[0].text_size(ids)
        ids = np.atleast_1d(ids)
        return sum(space.text_size(ids[_inside(space, ids)]) for space in self._spaces)

    def typical_length(self) -> float:
        """Characters in a label and its name, from a sample."""
        ids = np.linspace(self.ids[0], self.ids[-1], _LENGTH_SAMPLES).astype(int)
        return (sum(len(str(label)) for label in self.of(ids)) + self.name_size(ids)) / len(ids)

    def _only_space(self) -> SortedLabels:
        if len(self._spaces) > 1:
            raise UsageError(
                "this store is bipartite, so a label needs its side: "
                f"pass --side {self._side_names()}, or use graph.side(name) in Python"
            )
        return self._spaces[0]

    def _side_names(self) -> str:
        return " or ".join(repr(space.side) for space in self._all_spaces)

    def _unknown(self, label: object) -> UnknownVertexError:
        own, text = self._only_space(), _as_text(label)
        hints = []
        meant: list[tuple[int | str, str | None]] = []
        if near := _near_labels(own, text):
            hints.append(f"did you mean {' or '.join(map(repr, near))}?")
            meant += [(each, own.side) for each in near]
        # Numbers coincide across sides, so one that may have been removed says nothing of the other side.
        may_be_removed = self._has_lost_vertices and (own.is_text or _as_integer(text) is not None)
        for other in () if may_be_removed and _as_integer(text) is not None else self._all_spaces:
            if other is not own and _look_up(other, [label])[1][0]:
                hints.insert(0, f"it is on the other side, so pass --side {other.side!r}")
                meant.insert(0, (text if other.is_text else int(text), other.side))
            elif other is not own and not near and (near := _near_labels(other, text)):
                hints.append(f"did you mean {' or '.join(map(repr, near))}, with --side {other.side!r}?")
                meant += [(each, other.side) for each in near]
        advice = "; or ".join(hints) or "use a label as the input wrote it"
        if not hints and not own.is_text and _as_integer(text) is None:
            advice += f"; this {'graph' if own.side is None else 'side'}'s labels are plain integers"
        if may_be_removed:
            advice = "; or ".join(["an update may have removed it", *hints])
        shown = int(label) if isinstance(label, Integral) else repr(text)
        place = "" if own.side is None else f" on side {own.side!r}"
        return UnknownVertexError(f"vertex {shown} is not in the graph{place}: {advice}", meant)


def _look_up(space: SortedLabels, labels: Sequence[object] | Ids) -> tuple[Ids, npt.NDArray[np.bool_]]:
    """The labels' ids, and which of them are in the space at all."""
    if space.is_text:
        return space.bisect([_as_text(label).encode(errors="surrogatepass") for label in labels])
    if isinstance(labels, np.ndarray):
        return space.bisect(labels)
    values = [_as_integer(_as_text(label)) for label in labels]
    ids, found = space.bisect([value or 0 for value in values])
    if None in values:
        found &= [value is not None for value in values]
    return ids, found


def _inside(space: SortedLabels, ids: npt.NDArray[Any]) -> npt.NDArray[np.bool_]:
    return (ids >= space.ids.start) & (ids < space.ids.stop)


def _near_labels(space: SortedLabels, text: str) -> list[int] | list[str]:
    if space.is_text:
        return space.labels(np.array(label_search.near(space, text, _SUGGESTIONS), np.int64)).tolist()
    # A number that is one digit off names an unrelated vertex, so only other ways to write it are tried.
    if match := _LOOSE_INTEGER.fullmatch(text):
        plain = (match[1] or "") + re.sub("[,_]", "", match[2])
        if _look_up(space, [plain])[1][0]:
            return [int(plain)]
    return []


def plain_label(label: object, is_text: bool) -> int | str:
    """As a space of that kind would give it, if it can."""
    text = _as_text(label)
    return text if is_text or (integer := _as_integer(text)) is None else integer


def _as_text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    is_number = isinstance(label, Real) and not isinstance(label, bool)
    is_integer = is_number and (isinstance(label, Integral) or float(label).is_integer())  # type: ignore[arg-type]
    return str(int(label)) if is_integer else str(label)  # type: ignore[call-overload]


def _as_integer(text: str) -> int | None:
    return int(text) if _PLAIN_INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63 else None
