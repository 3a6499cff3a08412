"""Everything that the readers give for an input, with labels as strings."""

import re
import shlex
import warnings
from dataclasses import dataclass, field
from itertools import pairwise

import pytest

from oocsimrank.errors import AccuracyWarning, InputError
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import ReadOptions, Vertices
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.text_column import TextColumn


@dataclass
class Result:
    edges: list = field(default_factory=list)
    weights: list = field(default_factory=list)
    by_side: tuple = field(default_factory=lambda: (set(), set()))
    sides: tuple | None = None
    notes: str = ""
    warnings: str = ""
    is_text: bool = False
    sizes: list = field(default_factory=list)

    @property
    def vertices(self):
        return self.by_side[0] | self.by_side[1]

    def add(self, batch):
        if isinstance(batch, Vertices):
            self.by_side[batch.side].update(_labels(batch.labels))
            return
        assert not batch.both_ways if self.sides else type(batch.sources) is type(batch.targets)
        sources, targets = _labels(batch.sources), _labels(batch.targets)
        weights = [1.0] * len(sources) if batch.weights is None else batch.weights.tolist()
        assert len(sources) == len(targets) == len(weights) > 0
        self.is_text |= isinstance(batch.sources, TextColumn)
        self.sizes.append(len(sources))
        self.by_side[0].update(sources)
        self.by_side[bool(self.sides)].update(targets)
        for ends in [(sources, targets), (targets, sources)][: 1 + batch.both_ways]:
            self.edges += zip(*ends, strict=True)
            self.weights += weights


def _labels(column):
    if isinstance(column, TextColumn):
        text = column.text.tobytes()
        return [text[start:end].decode() for start, end in pairwise(column.offsets.tolist())]
    return list(map(str, column if isinstance(column, range) else column.tolist()))


def read(inputs, threads=2, **options):
    with Workers(threads) as workers, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        source = open_edges(inputs, ReadOptions(**options), workers)
        result = Result(sides=source.sides)
        for batch in source.batches:
            assert source.weighted or getattr(batch, "weights", None) is None
            result.add(batch)
    assert source.total_bytes in (None, source.bytes_read)
    result.notes = "\n".join(source.notes)
    result.warnings = "\n".join(str(each.message) for each in caught if each.category is AccuracyWarning)
    return result


def advised(message):
    """The first options that a message says to pass, as keywords."""
    flags = re.search(
        r"pass ((?:--(?:header|no-header|bipartite|undirected)|--[a-z-]+ [^\s;]*[^\s;,]| (?=--))+)", message
    )
    words, options = shlex.split(flags[1]), {}
    while words:
        name = words.pop(0)[2:].replace("-", "_")
        if name in ("header", "no_header", "bipartite", "undirected"):
            options[name.removeprefix("no_")] = name != "no_header"
        else:
            convert = {"skip_lines": int, "columns": lambda text: tuple(map(int, text.split(",")))}.get(
                name, str
            )
            options[name] = convert(words.pop(0))
    return options


def read_as_advised(inputs, **options):
    """The input must be refused, and is then read with the options that the refusal names."""
    with pytest.raises(InputError) as refusal:
        read(inputs, **options)
    return read(inputs, **options | advised(str(refusal.value)))


def pairs(text):
    """`a>b c>d` as a list of edges."""
    return [tuple(edge.split(">")) for edge in text.split()]
