import shutil

import numpy as np
import pytest

from oocsimrank.errors import ResourceError, StoreError
from oocsimrank.runtime.spill.shard_rows import OutputBuffer, RowReader, RowTooLongError, emit_all
from oocsimrank.runtime.spill.shards import BATCH_RECORDS, RECORD, Shards, SpillSpace


def filled(space, count=250_000, rows=1000, first_value=0):
    """Shards of 128 rows, and their records, whose values number them."""
    shards, records = Shards(space, 8, shift=7), np.zeros(count, RECORD)
    records["row"] = np.random.default_rng(count).integers(0, rows, count)
    records["value"] = first_value + np.arange(count)
    with OutputBuffer(shards.add) as output:
        emit_all(output, records)
    return shards, records


def contents(shards):
    buffer = np.empty(BATCH_RECORDS, RECORD)
    parts = [(shard, part.copy()) for shard in range(shards.count) for part in shards.read(shard, buffer)]
    assert all(np.all(part["row"] >> 7 == shard) for shard, part in parts)
    records = np.concatenate([part for _, part in parts])
    return records[np.argsort(records["value"])]


@pytest.mark.parametrize("memory", [1 << 20, 5 << 20, 1 << 30])
def test_records_come_back_from_the_shard_of_their_row(tmp_path, memory):
    space = SpillSpace(tmp_path, memory)
    shards, records = filled(space)
    assert np.array_equal(contents(shards), records)
    assert space.resident <= memory
    assert any(tmp_path.iterdir()) == (memory < 2 * records.nbytes)


@pytest.mark.parametrize("only_new", [False, True])
@pytest.mark.parametrize("count", [3000, 400_000], ids=["fits the reader", "read again"])
def test_rows_come_in_order_with_their_new_records_last(tmp_path, count, only_new):
    space = SpillSpace(tmp_path, 4 << 20)
    (old, old_records), (new, new_records) = filled(space, count, 128), filled(space, 100, 128, count)
    found = {}
    for rows in RowReader(0).rows([old], new, 0, only_new):
        for i, new_start in enumerate(rows.new_starts):
            values = rows.records["value"]
            found[rows.first + i] = (
                set(values[rows.starts[i] : new_start]),
                set(values[new_start : rows.starts[i + 1]]),
            )
    assert list(found) == list(range(128))
    for row, sets in found.items():
        olds, news = (set(records["value"][records["row"] == row]) for records in (old_records, new_records))
        assert sets == (olds if news or not only_new else set(), news)


def test_a_row_longer_than_the_reader_is_refused(tmp_path):
    with pytest.raises(RowTooLongError):
        list(RowReader(0).rows([], filled(SpillSpace(tmp_path, 1 << 30), rows=1)[0], 0))


def test_what_was_saved_is_restored_without_what_followed(tmp_path):
    shards, records = filled(SpillSpace(tmp_path, 1 << 20))
    saved = shards.save()
    shards.file.append(np.ones(10, RECORD))
    restored = Shards(SpillSpace(tmp_path, 1 << 20), 8, shift=7)
    restored.restore(saved)
    assert np.array_equal(contents(restored), records)
    assert restored.sizes.sum() == len(records)


def test_a_damaged_spill_is_named(tmp_path):
    shards, _ = filled(SpillSpace(tmp_path, 1 << 20))
    with open(shards.file.path, "r+b") as file:
        file.write(b"\xff" * 4)
    with pytest.raises(StoreError, match=str(shards.file.path)):
        contents(shards)


def test_the_disk_limit_is_never_passed(tmp_path):
    with pytest.raises(ResourceError, match="max-disk"):
        filled(SpillSpace(tmp_path, 1 << 20, max_disk=3 << 20))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 3 << 20


def test_the_last_of_a_disk_is_left(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(total=1 << 30, free=21 << 20)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(ResourceError, match="nearly full"):
        filled(SpillSpace(tmp_path, 1 << 20))
