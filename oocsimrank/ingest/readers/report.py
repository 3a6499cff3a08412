"""The last step of every reader: its batches are filtered and watched, and its findings are passed on."""

import logging
import warnings
from dataclasses import replace

from oocsimrank.errors import AccuracyWarning, InputError
from oocsimrank.ingest.readers.origin import LATE_WEIGHTS, Batches, Origin, Shared
from oocsimrank.ingest.readers.watching import Lookalikes, SharedLabels
from oocsimrank.ingest.source import Edges, EdgeSource, Reading
from oocsimrank.runtime.wording import is_command_line, worded

_DEFAULT_SIDES = ("left", "right")


class Report:
    def __init__(self, shared: Shared) -> None:
        options, self._shared = shared.options, shared
        self.source = EdgeSource(iter(()), weighted=bool(options.weighted or options.count_rows))
        self._warned: set[str] = set()
        self._shared_labels: SharedLabels | None = None
        self._rows_left_out = 0

    def settle(self, origin: Origin) -> None:
        """Take in what an input's start has shown. Every input is settled before any is read."""
        source, options, first = self.source, origin.options, self._shared.first
        source.weighted |= origin.weights.used
        if origin.keeps_apart and not self._shared_labels:
            self._shared_labels = SharedLabels()
        watching = SharedLabels.BYTES if self._shared_labels else 0
        source.reserved_bytes = max(source.reserved_bytes, origin.reserved_bytes + watching)
        if options.bipartite and source.sides in (None, _DEFAULT_SIDES):
            left, right = options.sides or origin.sides or _DEFAULT_SIDES
            source.sides = left, right
        columns = None
        if first:
            by_name = first.names and not any(str(column).isdigit() for column in options.columns or ())
            columns = [first.names[i] if by_name else i + 1 for i in first.columns.used]
        weighing = source.weighted, options.count_rows, options.min_weight
        source.reading = Reading(
            options.undirected, *weighing, source.sides, columns, first.width if first else 0
        )
        self._add_findings(origin)

    def watch(self, batches: Batches, origin: Origin) -> Batches:
        lookalikes = Lookalikes(origin)
        for batch in batches:
            if bool(origin.options.bipartite) != bool(self.source.sides):
                raise InputError(
                    f"only some of the inputs have two sides, as {origin.name} shows: "
                    "pass --bipartite or --no-bipartite"
                )
            if isinstance(batch, Edges):
                if not len((batch := self._weighed(batch, origin)).sources):
                    continue
                if self._shared_labels and origin.keeps_apart:
                    self._shared_labels.check(batch, origin)
            lookalikes.check(batch)
            yield batch
        self._add_findings(origin)

    def finish(self) -> None:
        """A command prints the notes as its summary. Python shows none, so those that matter are logged."""
        source, least, count = self.source, self._shared.options.min_weight, self._rows_left_out
        if count and least is not None:
            source.notes.append(f"rows left out as empty or below {least:g}: {count:,}")
        elif count:
            source.hints.append(f"zeros and missing values are no edges: {count:,} left out")
        source.notes += (hints := list(map(worded, dict.fromkeys(source.hints))))
        if hints and not is_command_line():
            logging.getLogger("oocsimrank").warning("oocsimrank: %s", "\n  ".join(hints))

    def _weighed(self, edges: Edges, origin: Origin) -> Edges:
        rule = origin.weights
        if rule.used and not self.source.weighted:
            raise InputError(f"{origin.name} {LATE_WEIGHTS}")
        if edges.weights is not None and not (kept := rule.kept(edges.weights)).all():
            edges = edges.select(kept)
            self._rows_left_out += len(kept) - len(edges.sources)
        return edges if rule.used else replace(edges, weights=None)

    def _add_findings(self, origin: Origin) -> None:
        notes = self.source.notes
        notes += [note for note in map(worded, dict.fromkeys(origin.notes)) if note not in notes]
        self.source.hints += origin.hints
        for kind, message in origin.warnings.items():
            if kind not in self._warned:
                self._warned.add(kind)
                warnings.warn(worded(f"{origin.name} {message}"), AccuracyWarning, stacklevel=2)
