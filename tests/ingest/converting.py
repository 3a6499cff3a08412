"""Hands batches to the converter directly, and reads stores back with plain zarr."""

import contextlib
import itertools
from pathlib import Path

import numpy as np
import pytest
import zarr

from oocsimrank.ingest import dictionary, label_merge, pipeline, stages
from oocsimrank.ingest.source import Edges, EdgeSource, ReadOptions
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.text_column import TextColumn

AMPLE, TINY = Budget(1 << 28, 2, 0), Budget(200_000, 2, 0)
STAR = [[(0, 1), (0, 2)]]


class Notices(Progress):
    def __init__(self):
        super().__init__()
        self.text = ""

    def notice(self, text):
        self.text += text + "\n"


def spelt(label):
    return label if isinstance(label, bytes) else b"%d" % label


def column(labels, text):
    if not text:
        return np.array(labels, np.int64)
    labels = [spelt(label) for label in labels]
    return TextColumn(np.frombuffer(b"".join(labels), np.uint8), np.cumsum([0, *map(len, labels)]))


def as_batch(rows, bipartite=False):
    """A list of (source, target) or (source, target, weight) as a reader would give it."""
    if not isinstance(rows, list):
        return rows
    text = [any(isinstance(row[end], bytes) for row in rows) for end in (0, 1)]
    ends = (column([row[end] for row in rows], text[end] if bipartite else any(text)) for end in (0, 1))
    weights = np.array([row[2] for row in rows], float) if rows and len(rows[0]) == 3 else None
    return Edges(*ends, weights=weights)


def convert(
    batches, path, budget=AMPLE, fingerprint="input", undirected=False, weighted=False, sides=None, **settings
):
    """Return the notices. `batches` may also be a file or a whole source."""
    defaults = {"reverse": False, "compression": "zstd", "force": False, "tmp_dir": None}
    progress, options = Notices(), ReadOptions(undirected=undirected, weighted=weighted or None, sides=sides)
    if not isinstance(batches, Path | EdgeSource):
        given = (as_batch(batch, bool(sides)) for batch in batches)
        batches = EdgeSource(given, fingerprint=fingerprint, notes=["a note"], weighted=weighted, sides=sides)
    with pytest.MonkeyPatch.context() as patch:
        if isinstance(batches, EdgeSource):
            patch.setattr(pipeline, "open_edges", lambda given, *rest: given)
        for module in (dictionary, label_merge):
            patch.setattr(module, "BLOCK_WORDS", 256)
        pipeline.convert(batches, path, options, budget=budget, progress=progress, **defaults | settings)
    return progress.text


def fail_at(patch, owner, name, call, error):
    real, calls = getattr(owner, name), iter(range(10**9))

    def wrapper(*arguments, **keywords):
        if next(calls) == call:
            raise error
        return real(*arguments, **keywords)

    patch.setattr(owner, name, wrapper)


def convert_in_steps(batches, path, **settings):
    """Interrupt it again and again, and return the last run's notices. It needs `always_saving`."""
    for interruptions in range(60):
        with pytest.MonkeyPatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            # Each run gets two or three checkpoints further.
            fail_at(patch, stages.Stages, "_save", 2 if interruptions % 4 else 3, KeyboardInterrupt)
            notices = convert(batches, path, Budget(200_000, 1 + interruptions % 2, 0), **settings)
            assert interruptions > 1 and "resuming" in notices
            return notices
    raise AssertionError("the runs make no progress")


def stored_labels(group):
    """In a bipartite store, each is (side, label)."""
    labels = {}
    if "values" in group["labels"]:
        labels["integer"] = iter(group["labels/values"][:].tolist())
    if "text" in group["labels"]:
        text, offsets = group["labels/text"][:].tobytes(), group["labels/offsets"][:]
        labels["text"] = (text[start:stop] for start, stop in itertools.pairwise(offsets))
    metadata = group.attrs["oocsimrank"]
    if not metadata["sides"]:
        return list(labels[metadata["labels"]])
    return [
        (side["name"], next(labels[side["labels"]]))
        for side in metadata["sides"]
        for _ in range(*side["ids"])
    ]


def read_back(path):
    """The labels and the set of labelled edges, after checking that both directions agree."""
    group = zarr.open(str(path), mode="r")
    labels = stored_labels(group)
    lists = []
    for way in ("out", "in"):
        degrees = np.diff(group[f"{way}/offsets"][:])
        owners = np.repeat(np.arange(len(labels)), degrees)
        lists.append(list(zip(owners.tolist(), group[f"{way}/ids"][:].tolist(), strict=True)))
        assert lists[-1] == sorted(set(lists[-1]))
    assert np.array_equal(group["in/degrees"][:], np.minimum(degrees, 255))
    assert sorted(pair[::-1] for pair in lists[1]) == lists[0]
    return labels, {(labels[source], labels[target]) for source, target in lists[0]}


def expected(batches):
    edges = {pair for batch in batches for pair in batch}
    if any(isinstance(label, bytes) for pair in edges for label in pair):
        edges = {(spelt(source), spelt(target)) for source, target in edges}
    return sorted({label for pair in edges for label in pair}), edges


def files(path):
    return {str(file.relative_to(path)): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def label_pool(kind, rng, size):
    if kind == "dense":
        return list(range(size))
    if kind == "gaps":
        return rng.integers(1, 40_000, size).tolist()
    if kind == "wide":
        return [-(2**63), 2**63 - 1, -1, 0, *rng.integers(-(2**63), 2**63, size).tolist()]
    prefixes = [b"", b"http://example.org/a/long/path/", b"12345678"]
    alphabet = np.frombuffer(b"\x00\x001ab\x7f\x80\xff", np.uint8)
    return [prefixes[i % 3] + rng.choice(alphabet, rng.integers(12)).tobytes() for i in range(size)]


def random_batches(kinds, seed, edges=1500):
    rng, batches = np.random.default_rng(seed), []
    for kind in kinds.split():
        pool = label_pool(kind, rng, edges // 2)
        ends = (len(pool) * rng.random((edges, 2)) ** 2).astype(int)
        pairs = [(pool[source], pool[target]) for source, target in ends]
        batches += [pairs[: edges // 3], pairs[edges // 4 :]]
    return batches
