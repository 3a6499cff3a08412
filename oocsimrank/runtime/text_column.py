"""Text labels in bulk, as the readers, the store and the writers hand them to each other."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt


@dataclass(frozen=True)
class TextColumn:
    """UTF-8 labels laid end to end, as Arrow keeps them.

    Label i is `text[offsets[i]:offsets[i + 1]]`, and `offsets[0]` is 0.
    """

    text: npt.NDArray[np.uint8]
    offsets: npt.NDArray[np.int64]

    @classmethod
    def of(cls, labels: Iterable[str]) -> "TextColumn":
        return cls.of_bytes([label.encode() for label in labels])

    @classmethod
    def of_bytes(cls, labels: Sequence[bytes]) -> "TextColumn":
        offsets = np.cumsum([0, *map(len, labels)], dtype=np.int64)
        return cls(np.frombuffer(bytearray().join(labels), np.uint8), offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice) -> "TextColumn":
        """Consecutive labels, without a copy of their text."""
        start, stop, _ = rows.indices(len(self))
        offsets = self.offsets[start : stop + 1]
        return TextColumn(self.text[offsets[0] : offsets[-1]], offsets - offsets[0])

    def __iter__(self) -> Iterator[bytes]:
        text = self.text.tobytes()
        return (text[start:stop] for start, stop in itertools.pairwise(self.offsets.tolist()))
