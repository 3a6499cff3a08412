"""The converter behind the readers: labels, replacing a store, and resuming."""

import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import oocsimrank
from oocsimrank.errors import InputError, ResourceError, StoreError, UsageError
from oocsimrank.ingest.source import Edges, EdgeSource, Vertices
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.spill.spill_file import SpillFile
from oocsimrank.store import layout
from oocsimrank.store.checkpoint import Job
from tests.ingest.converting import (
    AMPLE,
    STAR,
    TINY,
    as_batch,
    convert,
    convert_in_steps,
    expected,
    fail_at,
    files,
    random_batches,
    read_back,
    spelt,
)

MIXES = [
    "dense dense",
    "gaps gaps",
    "wide wide",
    "text text",
    "gaps wide",
    "dense text gaps",
    "gaps wide text",
]


@pytest.mark.parametrize("kinds", MIXES)
def test_random_graphs_whatever_the_budget(tmp_path, kinds):
    batches = random_batches(kinds, len(kinds), 4000)
    convert(batches, tmp_path / "ample")
    assert read_back(tmp_path / "ample") == expected(batches)
    for threads in (1, 3):
        convert(batches, tmp_path / str(threads), Budget(200_000, threads, 0))
        assert files(tmp_path / str(threads)) == files(tmp_path / "ample")
    assert sorted(os.listdir(tmp_path)) == ["1", "3", "ample"]


@pytest.mark.parametrize("kinds", ["gaps", "gaps wide text"])
def test_undirected_and_reverse(tmp_path, kinds):
    batches = random_batches(kinds, 1)
    labels, edges = expected(batches)
    transposed = {pair[::-1] for pair in edges}
    convert(batches, tmp_path / "reverse", TINY, reverse=True, compression="none")
    assert read_back(tmp_path / "reverse") == (labels, transposed)
    convert(batches, tmp_path / "both", TINY, undirected=True)
    assert read_back(tmp_path / "both") == (labels, edges | transposed)


@pytest.mark.parametrize("last", [(7, 8), (7, -8), (7, b"x")])
def test_declared_vertices_and_symmetric_batches_survive_widening(tmp_path, last):
    symmetric = Edges(np.array([1]), np.array([2]), both_ways=True)
    convert([Vertices(range(1, 5)), symmetric, [(7, 2**40)], Vertices(np.array([9])), [last]], tmp_path / "s")
    labels, edges = expected([[(1, 2), (2, 1), (7, 2**40), last]])
    lone = [spelt(label) if b"x" in last else label for label in (3, 4, 9)]
    assert read_back(tmp_path / "s") == (sorted(labels + lone), edges)


def test_labels_larger_than_a_table_or_a_block(tmp_path):
    batches = [[(b"a" * 100_000, b"a" * 100_001), (b"", b"a" * 100_000), (b"b", b"")]]
    convert(batches, tmp_path / "s", TINY)
    assert read_back(tmp_path / "s") == expected(batches)


@pytest.mark.parametrize("loop", [3, b"loop"])
def test_the_summary(tmp_path, loop):
    batches = [[(1, 2), (1, 2), (2, 1), (loop, loop)]]
    assert "3 vertices, 3 edges, 1 repeat merged, 1 self-loop\n  a note" in convert(batches, tmp_path / "a")
    assert "3 edges, 4 repeats merged, 1 self-loop" in convert(batches, tmp_path / "b", undirected=True)


def test_too_many_vertices(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="at most 4,294,967,295"):
        convert([Vertices(range(2**32)), *STAR], tmp_path / "s")
    monkeypatch.setattr(layout, "MAX_VERTICES", 2)
    with pytest.raises(InputError, match="at least 3 vertices"):
        convert([[(b"a", b"b"), (b"a", b"c")]], tmp_path / "s")
    assert not os.listdir(tmp_path)


def test_an_input_without_edges_says_so(tmp_path):
    with pytest.raises(InputError, match="no edges"):
        convert([[]], tmp_path / "new" / "s")
    with pytest.raises(UsageError, match="zstd or none"):
        convert(STAR, tmp_path / "s", compression="lz4")
    assert not os.listdir(tmp_path)


def failing(batches, error):
    yield from batches
    raise error


@pytest.mark.parametrize(("error", "fingerprint"), [(InputError, "file"), (KeyboardInterrupt, None)])
def test_work_that_cannot_be_resumed_leaves_no_litter(tmp_path, always_saving, error, fingerprint):
    with pytest.raises(error):
        batches = failing(random_batches("gaps text", 1), error)
        convert(batches, tmp_path / "s", TINY, fingerprint, tmp_dir=tmp_path / "scratch")
    assert not os.listdir(tmp_path)


def test_what_may_be_replaced(tmp_path):
    store, other = tmp_path / "s", [[(5, 6)]]
    store.mkdir()
    convert(STAR, store)
    assert "already converted" in convert(failing([], AssertionError), store)
    others = {"reverse": True}, {"undirected": True}, {"weighted": True}, {"sides": ("a", "b")}
    for changed in ({"fingerprint": "new"}, {"fingerprint": None}, *others):
        with pytest.raises(StoreError, match="--force"):
            convert(other, store, **changed)
    with pytest.raises(InputError):
        convert(failing(other, InputError), store, force=True)
    with Job(layout.Store.open(store).work_folder, {}), pytest.raises(StoreError, match="another run"):
        convert(other, store, force=True)
    assert read_back(store) == expected(STAR)
    (store / "zarr.json").write_text("{")
    convert(other, store, force=True)
    assert read_back(store) == expected(other)
    assert os.listdir(tmp_path) == ["s"]


def test_what_is_not_a_store_is_never_replaced(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for path in (tmp_path, tmp_path / "notes"):
        with pytest.raises(StoreError, match="is not a store"):
            convert(STAR, path, force=True)
    with pytest.raises(ResourceError, match="notes"):
        convert(STAR, tmp_path / "notes" / "s")
    assert files(tmp_path) == {"notes": b"mine"}


def test_two_converts_at_once(tmp_path):
    def batches():
        with pytest.raises(StoreError, match="another run"):
            convert([[(5, 6)]], tmp_path / "s")
        yield from STAR

    convert(batches(), tmp_path / "s")
    assert read_back(tmp_path / "s") == expected(STAR)


@pytest.mark.parametrize("kinds", ["gaps", "gaps wide text"])
def test_resumes_from_every_checkpoint(tmp_path, always_saving, kinds):
    batches = random_batches(kinds, 2, 600)
    convert(batches, tmp_path / "calm")
    notices = convert_in_steps(batches, tmp_path / "s")
    assert f"{sum(map(len, batches)) - len(expected(batches)[1])} repeats" in notices
    assert files(tmp_path / "s") == files(tmp_path / "calm")


def interrupt(batches, path, budget=TINY, **settings):
    with pytest.raises(KeyboardInterrupt):
        convert(failing(batches, KeyboardInterrupt), path, budget, **settings)
    assert not path.exists()


def test_saved_batches_are_not_sorted_again(tmp_path, always_saving, monkeypatch):
    batches = random_batches("gaps", 3)
    interrupt(batches, tmp_path / "s", undirected=True)
    monkeypatch.delattr(ExternalSort, "add")
    assert "resuming" in convert(batches, tmp_path / "s", undirected=True)


def test_a_changed_input_starts_again(tmp_path, always_saving):
    interrupt(random_batches("gaps", 3), tmp_path / "s", tmp_dir=tmp_path / "scratch")
    assert "differ" in convert(STAR, tmp_path / "s", fingerprint="changed")
    assert read_back(tmp_path / "s") == expected(STAR)
    assert not os.listdir(tmp_path / "scratch")


def test_work_too_large_for_a_smaller_budget_starts_again(tmp_path, always_saving):
    batches = [[(0, 10**7)]]
    interrupt(batches, tmp_path / "s", AMPLE)
    assert "more memory" in convert(batches, tmp_path / "s", TINY)
    assert read_back(tmp_path / "s") == expected(batches)


@pytest.mark.parametrize("damage", ["deleted", "overwritten"])
def test_damaged_scratch_is_never_believed(tmp_path, always_saving, damage):
    batches = random_batches("gaps", 4)
    interrupt(batches, tmp_path / "s")
    run = next((tmp_path / ".s.converting" / "scratch" / "small-0").iterdir())
    if damage == "deleted":
        run.unlink()
    else:
        run.write_bytes(bytes(run.stat().st_size))
        with pytest.raises(StoreError, match="run the command again"):
            convert(batches, tmp_path / "s", TINY)
    convert(batches, tmp_path / "s", TINY)
    assert read_back(tmp_path / "s") == expected(batches)


def test_a_full_disk_is_explained_and_resumable(tmp_path, always_saving):
    batches = random_batches("gaps gaps", 5)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ResourceError, match="disk is full"):
        fail_at(patch, SpillFile, "append", 60, OSError(errno.ENOSPC, "No space left on device"))
        convert(batches, tmp_path / "s", TINY)
    assert "resuming" in convert(batches, tmp_path / "s", TINY)
    assert read_back(tmp_path / "s") == expected(batches)


KILLED_RUN = """
import os, signal, sys
from pathlib import Path
from oocsimrank.ingest import pipeline, stages
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.progress import Progress

def kill_at_rename(event, arguments):
    if event == "os.rename" and sys.argv[3] in str(arguments[1]):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at_rename)
stages.SAVE_SECONDS_ON_DISK = stages.SAVE_SECONDS_IN_MEMORY = 0
pipeline.convert(
    Path(sys.argv[1]), Path(sys.argv[2]), ReadOptions(), reverse=False, compression="zstd", force=True,
    budget=Budget(200_000, 2, 0), tmp_dir=None, progress=Progress(),
)
"""


@pytest.mark.parametrize("renaming_to", ["in/ids/zarr.json", "/target/zarr.json", "/target/labels"])
def test_killed_while_replacing_a_store(tmp_path, renaming_to):
    edges, store = tmp_path / "edges.txt", tmp_path / "target"
    np.savetxt(edges, np.random.default_rng(6).integers(0, 5000, (20_000, 2)), "%d")
    convert(edges, tmp_path / "calm")
    convert(STAR, store)
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, edges, store, renaming_to])
    assert killed.returncode == -signal.SIGKILL
    if renaming_to == "/target/labels":  # the new graph has taken effect, with some groups still to move
        assert oocsimrank.open(store).verify()["arrays"] == 6
        assert "already converted" in convert(edges, store)
    else:
        with pytest.raises(StoreError, match="--force"):
            convert(edges, store)
        assert read_back(store) == expected(STAR)
        assert ("resuming" in convert(edges, store, force=True)) == (renaming_to == "in/ids/zarr.json")
    assert files(store) == files(tmp_path / "calm")
    assert sorted(os.listdir(tmp_path)) == ["calm", "edges.txt", "target"]


def test_a_reader_that_does_not_fit_is_refused_with_the_budget_that_would_do(tmp_path):
    def run(memory):
        source = EdgeSource(map(as_batch, STAR), reserved_bytes=100 << 20)
        return convert(source, tmp_path / "s", Budget.plan(memory, 2))

    with pytest.raises(ResourceError, match="--memory 340MiB"):
        run("320MiB")
    assert "2 edges" in run("340MiB")
