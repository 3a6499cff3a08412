from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pytest

from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import ReadOptions, TextColumn, Vertices
from oocsimrank.runtime.parallel.workers import Workers

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"


@dataclass
class Result:
    edges: list
    vertices: set
    notes: str
    is_text: bool
    sizes: list


def _labels(column):
    if isinstance(column, TextColumn):
        text = column.text.tobytes()
        return [text[start:end].decode() for start, end in pairwise(column.offsets.tolist())]
    return list(map(str, column if isinstance(column, range) else column.tolist()))


def _read(inputs, threads=2, **options):
    result = Result([], set(), "", False, [])
    with Workers(threads) as workers:
        source = open_edges(inputs, ReadOptions(**options), workers)
        for batch in source.batches:
            if isinstance(batch, Vertices):
                result.vertices.update(_labels(batch.labels))
                continue
            assert type(batch.sources) is type(batch.targets)
            sources, targets = _labels(batch.sources), _labels(batch.targets)
            result.is_text |= isinstance(batch.sources, TextColumn)
            result.sizes.append(len(sources))
            result.vertices.update(sources, targets)
            result.edges += zip(sources, targets, strict=True)
            if batch.both_ways:
                result.edges += zip(targets, sources, strict=True)
    assert source.total_bytes in (None, source.bytes_read)
    result.notes = "\n".join(source.notes)
    return result


@pytest.fixture
def read():
    """Everything that a reader gives, with labels as strings."""
    return _read


@pytest.fixture
def read_file(tmp_path):
    def write_and_read(content, name="edges.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return _read(tmp_path / name, **options)

    return write_and_read


@pytest.fixture
def real_file():
    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not in {DATA}")
        return DATA / name

    return find


@pytest.fixture
def damage():
    def damaged(content, random):
        """Cut short, with a bit flipped, or with a stretch overwritten."""
        content, place = bytearray(content), random.randrange(len(content))
        match random.randrange(3):
            case 0:
                del content[place:]
            case 1:
                content[place] ^= 1 << random.randrange(8)
            case _:
                content[place : place + 4] = random.choice([bytes(9), b"\xff" * 9, random.randbytes(4)])
        return bytes(content)

    return damaged
