"""What every reader is handed: the input's name, the options, and a place for what it finds."""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.values.weights import WeightRule
from oocsimrank.ingest.source import Edges, ReadOptions, Vertices
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB, format_size

Batches = Iterator[Edges | Vertices]
"""Their weights are still the input's own values, which have passed the origin's `WeightRule`."""
LARGEST_LOADED = 256 * MIB
"""Of a format that is read whole. Its parser would take minutes and gigabytes for more."""
_LATER_BYTES = 40 * MIB
"""What reading may still reserve after a load. Counting it makes the budget that a refusal names enough."""
ONE_SIDE = "a number is one vertex wherever it stands; --bipartite keeps two kinds of thing apart"
LATE_WEIGHTS = "has a `weight`, though its first rows have none: pass --weighted or --no-weighted"


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None = None

    @property
    def used(self) -> list[int]:
        return [column for column in self if column is not None]


class Choice(NamedTuple):
    """A table's header, if it has one, and the columns that are read."""

    names: Sequence[str]
    width: int
    columns: Columns
    numbered: tuple[bool, ...]
    """Whether the first rows have numbers at each end."""

    @property
    def end_names(self) -> list[str]:
        return [name for end in self.columns[:2] for name in self.names[end:][:1]]


@dataclass
class Shared:
    """What the parts of one input have in common."""

    options: ReadOptions
    workers: Workers
    check_memory: Callable[[int], object] = lambda size: None
    tmp_dir: Path | None = None
    first: Choice | None = None
    """That of the first table, which later ones must fit."""
    delimiter: str | None = None
    """That of the first delimited file."""

    def spool(self, stream: Any = None) -> IO[bytes]:
        """A file without a name, which goes when it is closed, with the rest of a stream in it."""
        copy = tempfile.TemporaryFile(dir=self.tmp_dir)  # noqa: SIM115
        with contextlib.ExitStack() as on_failure:
            shutil.copyfileobj(stream or io.BytesIO(), on_failure.enter_context(copy), MIB)
            copy.seek(0)
            on_failure.pop_all()
        return copy


class Origin:
    def __init__(self, name: str, shared: Shared) -> None:
        self.name, self.shared = name, shared
        self.options = shared.options
        """With `bipartite` set once a header or a format has settled it."""
        self.in_folder = False
        """It was found, and not named by the user."""
        self.notes: list[str] = []
        """What was guessed or ignored, where that is safe."""
        self.hints: list[str] = []
        """Notes that matter even to a caller who shows no progress."""
        self.warnings: dict[str, str] = {}
        """What may make the graph wrong: the first message of each kind, to follow the input's name."""
        self.sides: tuple[str, str] | None = None
        """The names of the two columns with the ends, if they have any."""
        self.keeps_apart = False
        """The ends may be two kinds of thing on one side, so no label may stand in both."""
        self.weights = WeightRule()
        self.reserved_bytes = 0

    def warn(self, kind: str, message: str) -> None:
        self.warnings.setdefault(kind, message)

    def reserve_whole(self, what: str, size: int, bytes_a_byte: int) -> None:
        """Before `size` bytes of `what` are loaded."""
        if size > LARGEST_LOADED:
            raise InputError(
                f"{self.name} is {what} of over {format_size(LARGEST_LOADED)}, the limit for a format that "
                "is read whole: save it as a plain edge list, which may have any size"
            )
        self.reserved_bytes += size * bytes_a_byte
        if self.reserved_bytes > _LATER_BYTES:  # less can wait for the check of the whole input
            self.shared.check_memory(self.reserved_bytes + _LATER_BYTES)

    def take_two_sides(self) -> None:
        self.options = replace(self.options, bipartite=True)

    def offer_weights(self, what: str | None, named: bool = False, **traits: bool) -> bool:
        """Settle what becomes of `what`, the input's values if any, and say whether to read them.

        They are `named` if the input itself calls them weights. The traits are those of `WeightRule`.
        """
        options = self.options
        if what is None and options.min_weight is not None and not options.earlier:
            raise InputError(f"{self.name} has no weights to compare: leave --min-weight out")
        by_default = named and options.takes_named_weights
        used = bool(what and (options.weighted or by_default))
        self.weights = WeightRule(used, options.min_weight, **traits) if what else WeightRule()
        if used:
            self.notes.append(f"the weights are {what}" + "; --no-weighted ignores them" * by_default)
        elif options.weighted or options.count_rows:
            self.notes.append("an edge weighs as many as the rows that name it")
        elif what and options.weighted is None and options.min_weight is None:
            self.hints.append(f"{what} are ignored; --weighted uses them")
        return self.weights.needs_values
