"""What every reader is handed: the input's name, the options, and a place for what it finds."""

import warnings
from collections.abc import Iterator

from oocsimrank.errors import AccuracyWarning
from oocsimrank.ingest.source import Edges, EdgeSource, Reading, ReadOptions, Vertices

Batches = Iterator[Edges | Vertices]
DEFAULT_SIDES = ("left", "right")


class Origin:
    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name = name
        self.options = options
        self.notes: list[str] = []
        """What was guessed or ignored, where that is safe."""
        self.warnings: dict[str, str] = {}
        """What may make the graph wrong: the first message of each kind, to follow the input's name."""
        self.sides: tuple[str, str] | None = None
        """The names of the two columns with the ends, if they have any."""
        self.reserved_bytes = 0

    def warn(self, kind: str, message: str) -> None:
        self.warnings.setdefault(kind, message)

    def note_weights(self, what: str | None) -> None:
        """Say what becomes of `what`, the weights that the input has, or that it has none."""
        if not self.options.weighted:
            self.notes += [f"{what} are ignored; --weighted uses them"] if what else []
        else:
            self.notes.append(
                f"the weights are {what}" if what else "there are no weights: each edge weighs 1"
            )


class Report:
    """Passes what the readers found to an `EdgeSource`. Each kind of warning is raised once."""

    def __init__(self, options: ReadOptions) -> None:
        self.source = EdgeSource(iter(()), weighted=bool(options.weighted or options.count_rows))
        self._warned: set[str] = set()

    def add(self, origin: Origin) -> None:
        source, options = self.source, origin.options
        source.notes += [note for note in dict.fromkeys(origin.notes) if note not in source.notes]
        source.reserved_bytes = max(source.reserved_bytes, origin.reserved_bytes)
        if options.bipartite and source.sides in (None, DEFAULT_SIDES):
            first, second = options.sides or origin.sides or DEFAULT_SIDES
            source.sides = first, second
        source.reading = Reading(
            options.undirected, source.weighted, options.count_rows, options.min_weight, source.sides
        )
        for kind, message in origin.warnings.items():
            if kind not in self._warned:
                self._warned.add(kind)
                warnings.warn(f"{origin.name} {message}", AccuracyWarning, stacklevel=2)
