"""Everything that the readers give for an input, with labels as strings."""

import argparse
import re
import shlex
import warnings
from dataclasses import dataclass, field
from itertools import pairwise

import pytest

from oocsimrank.cli.options import add_convert
from oocsimrank.errors import AccuracyWarning, InputError
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import ReadOptions, Vertices
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.runtime.wording import command_line


@dataclass
class Result:
    edges: list = field(default_factory=list)
    weights: list = field(default_factory=list)
    by_side: tuple = field(default_factory=lambda: (set(), set()))
    sides: tuple | None = None
    weighted: bool = False
    reading: object = None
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
    with Workers(threads) as workers, command_line(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        source = open_edges(inputs, ReadOptions(**options), workers)
        result = Result(sides=source.sides, weighted=source.weighted, reading=source.reading)
        for batch in source.batches:
            assert source.weighted or getattr(batch, "weights", None) is None
            result.add(batch)
    assert source.total_bytes in (None, source.bytes_read)
    result.notes = "\n".join(source.notes)
    result.warnings = "\n".join(str(each.message) for each in caught if each.category is AccuracyWarning)
    return result


def advised(message, choice=0):
    """The options that a message says to pass, as keywords. Most messages offer a second `choice`."""
    switch = "(?:no-)?(?:header|bipartite|weighted)|undirected|count-rows"
    flags = rf"(?:pass|or) ((?:--(?:{switch})|--[a-z-]+ (?:'[^']*'|[^\s;]*[^\s;,])| (?=--))+)"
    parser = argparse.ArgumentParser()
    add_convert(parser)
    given, usual = (
        vars(parser.parse_args(["input", "store", *words]))
        for words in (shlex.split(re.findall(flags, message)[choice]), [])
    )
    return {name: value for name, value in given.items() if value != usual[name]}


def read_as_advised(inputs, choice=0, **options):
    """The input must be refused, and is then read with the options that the refusal names."""
    with pytest.raises(InputError) as refusal:
        read(inputs, **options)
    return read(inputs, **options | advised(str(refusal.value), choice))


def pairs(text):
    """`a>b c>d` as a list of edges."""
    return [tuple(edge.split(">")) for edge in text.split()]
