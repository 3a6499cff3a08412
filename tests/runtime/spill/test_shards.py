import numpy as np
import pytest

from oocsimrank.errors import ResourceError, StoreError
from oocsimrank.runtime.spill.shards import BATCH_RECORDS, RECORD, Shards, SpillSpace


def filled(space, depth=0, batches=5):
    random, shards = np.random.default_rng(0), Shards(space, 8, shift=7, depth=depth)
    records = random.integers(0, 1000, (batches, 50_000, 3), dtype=np.uint32).view(RECORD)[..., 0]
    for batch in records:
        shards.add(batch)
    return shards, np.sort(records.ravel().view("V12"))


def contents(shards):
    buffer = np.empty(BATCH_RECORDS, RECORD)
    return [
        np.concatenate([part.copy() for part in shards.read(shard, buffer)]) for shard in range(shards.count)
    ]


@pytest.mark.parametrize("depth", [0, 1, 2])
@pytest.mark.parametrize("memory", [1 << 20, 1 << 30])
def test_records_come_back_and_each_pair_from_one_shard(tmp_path, memory, depth):
    space = SpillSpace(tmp_path, memory)
    shards, records = filled(space, depth)
    parts = contents(shards)
    assert np.array_equal(np.sort(np.concatenate(parts).view("V12")), records)
    pairs = [np.unique(part["a"] * 1000 + part["b"]) for part in parts]
    assert sum(map(len, pairs)) == len(np.unique(np.concatenate(pairs)))
    assert space.resident <= memory
    assert any(tmp_path.iterdir()) == (memory < records.nbytes)


def test_what_was_saved_is_restored_without_what_followed(tmp_path):
    shards, records = filled(SpillSpace(tmp_path, 1 << 20))
    saved = shards.save()
    shards.add(np.ones(10, RECORD))
    shards.spill()
    restored = Shards(SpillSpace(tmp_path, 1 << 20), 8, shift=7)
    restored.restore(saved)
    assert np.array_equal(np.sort(np.concatenate(contents(restored)).view("V12")), records)
    assert restored.sizes.sum() == len(records)


def test_a_damaged_spill_is_named(tmp_path):
    shards, _ = filled(SpillSpace(tmp_path, 1 << 20))
    with open(shards.file.path, "r+b") as file:
        file.write(b"\xff" * 4)
    with pytest.raises(StoreError, match=str(shards.file.path)):
        contents(shards)


def test_the_disk_limit_is_never_passed(tmp_path):
    with pytest.raises(ResourceError, match="max-disk"):
        filled(SpillSpace(tmp_path, 1 << 20, most_disk=2 << 20))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 2 << 20
