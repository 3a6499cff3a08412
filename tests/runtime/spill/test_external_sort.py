import json
import tracemalloc

import numpy as np
import pytest

from oocsimrank.errors import StoreError
from oocsimrank.runtime.files import folder_size
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill import sort_buffer
from oocsimrank.runtime.spill.external_sort import ExternalSort

SHAPES = {
    "any bits": lambda rng, n: rng.integers(0, 2**64, n, np.uint64),
    "pairs": lambda rng, n: rng.integers(0, 300, n, np.uint64) << 32 | rng.integers(0, 300, n, np.uint64),
    "one key": lambda rng, n: np.zeros(n, np.uint64),
    "extremes": lambda rng, n: rng.choice(np.array([0, 1, 2**32 - 1, 2**32, 2**64 - 1], np.uint64), n),
    "ascending": lambda rng, n: np.arange(n, dtype=np.uint64),
    "descending": lambda rng, n: ~np.arange(n, dtype=np.uint64),
    "equal runs": lambda rng, n: np.arange(n, dtype=np.uint64) % 500,
    "skewed": lambda rng, n: rng.zipf(1.2, n).astype(np.uint64),
}


@pytest.fixture
def workers():
    with Workers(2) as pool:
        yield pool


@pytest.fixture(autouse=True)
def numpy_sorts(monkeypatch):
    """The memory that keys take is then the same on every processor."""
    monkeypatch.setattr(sort_buffer, "_NUMPY_SORTS_SLOWLY", False)


def drain(sort, memory=None):
    return np.concatenate([np.empty(0, np.uint64), *(keys.copy() for keys in sort.batches(memory))])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("memory", "threads"), [(20_000, 1), (100_000, 3), (1 << 24, 2)])
@pytest.mark.parametrize("radix", [False, True])
def test_matches_numpy(tmp_path, monkeypatch, shape, memory, threads, radix):
    monkeypatch.setattr(sort_buffer, "_NUMPY_SORTS_SLOWLY", radix)
    monkeypatch.setattr(sort_buffer, "_MIN_RADIX_KEYS", 0)
    rng = np.random.default_rng(1)
    keys = SHAPES[shape](rng, 20_001)
    with Workers(threads) as workers:
        sort = ExternalSort(tmp_path / "sort", memory, workers)
        for part in np.split(keys, np.sort(rng.integers(0, len(keys), 9))):
            sort.add(part)
        assert np.array_equal(drain(sort), np.unique(keys))


def transposed(rng, count):
    return rng.integers(5000, 9000, count, np.uint64) << 32 | np.sort(rng.integers(0, 900, count, np.uint64))


@pytest.mark.parametrize("shape", [*SHAPES.values(), transposed], ids=[*SHAPES, "transposed"])
@pytest.mark.parametrize(("memory", "threads"), [(60_000, 1), (400_000, 3), (1 << 24, 2)])
def test_every_payload_stays_with_its_key(tmp_path, shape, memory, threads):
    rng = np.random.default_rng(1)
    payloads = rng.integers(0, 2**64, 8001, np.uint64) << np.arange(8001, dtype=np.uint64) // 120
    rows = np.column_stack([shape(rng, 8001), payloads])
    with Workers(threads) as workers:
        sort = ExternalSort(tmp_path / "sort", memory, workers, payloads=True)
        for part in np.split(rows, np.sort(rng.integers(0, len(rows), 9))):
            sort.add(part)
        result = np.concatenate([batch.copy() for batch in sort.batches()])
    assert np.array_equal(result[:, 0], np.sort(rows[:, 0]))
    assert sorted(result.tolist()) == sorted(rows.tolist())


def test_no_keys_give_no_batches(tmp_path, workers):
    assert list(ExternalSort(tmp_path, 1 << 20, workers).batches()) == []


def test_keys_that_fit_never_touch_the_disk(tmp_path, workers):
    keys = SHAPES["any bits"](np.random.default_rng(2), 90_000)
    sort = ExternalSort(tmp_path / "sort", 1 << 20, workers)
    sort.add(keys)
    assert np.array_equal(drain(sort), np.unique(keys))
    assert not (tmp_path / "sort").exists()
    assert np.array_equal(drain(sort, 1 << 18), np.unique(keys))
    assert (tmp_path / "sort").exists()


@pytest.mark.parametrize("shape", ["any bits", "equal runs", "skewed"])
def test_memory_holds_for_many_runs(tmp_path, workers, monkeypatch, shape):
    keys, memory = SHAPES[shape](np.random.default_rng(3), 1_500_000), 1 << 21
    monkeypatch.setattr(sort_buffer, "allocate", np.zeros)  # so that tracemalloc sees the buffers

    def run(keys):
        sort = ExternalSort(tmp_path, memory, workers)
        sort.add(keys)
        return sum(map(len, sort.batches()))

    run(keys[:300_000])  # compiles
    tracemalloc.start()
    count = run(keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(np.unique(keys))
    assert peak < memory + 600_000  # the run files' directory pages come on top


def test_resumes_with_other_memory_and_forgets_unsaved_keys(tmp_path, workers):
    saved, lost, later = np.split(SHAPES["any bits"](np.random.default_rng(4), 30_000), 3)
    sort = ExternalSort(tmp_path, 60_000, workers)
    sort.add(saved)
    state = json.loads(json.dumps(sort.save()))
    sort.add(lost)
    drain(sort, 10_000)  # merges saved runs, whose files must stay
    resumed = ExternalSort(tmp_path, 20_000, workers, state)
    assert len(list(tmp_path.iterdir())) == len(state)
    resumed.add(later)
    assert np.array_equal(drain(resumed), np.union1d(saved, later))
    resumed.remove()
    assert not tmp_path.exists()


def test_pairs_of_ids_are_packed(tmp_path, workers):
    ids = np.random.default_rng(5).integers(0, 1 << 20, (2, 500_000), np.uint64)
    sort = ExternalSort(tmp_path, 1 << 24, workers)
    sort.add(ids[0] << 32 | ids[1])
    sort.save()
    assert folder_size(tmp_path) < 3.6 * 500_000


def test_a_flipped_bit_is_noticed(tmp_path, workers):
    sort = ExternalSort(tmp_path, 1 << 20, workers)
    sort.add(np.arange(1000, dtype=np.uint64))
    sort.save()
    (path,) = tmp_path.iterdir()
    data = bytearray(path.read_bytes())
    data[100] ^= 1
    path.write_bytes(data)
    with pytest.raises(StoreError, match="damaged"):
        drain(sort)
