"""Merging runs of labels, against NumPy's `unique`."""

import numpy as np
import pytest

from oocsimrank.ingest import label_records
from oocsimrank.ingest.label_merge import LabelRun, rank_labels
from oocsimrank.runtime.spill.run_files import RunFolder

IN_PAIRS, AT_ONCE = 0, 1 << 30


@pytest.mark.parametrize("memory", [IN_PAIRS, AT_ONCE])
@pytest.mark.parametrize("sizes", [(0, 0, 5, 7), (6, 3, 0, 0, 0, 0, 0, 0, 4), (0, 0, 0), (0, 9, 0)])
def test_empty_runs_add_no_label(tmp_path, monkeypatch, sizes, memory):
    def append(run, block, count, usual=LabelRun.append):
        assert count > 0, "the next merge would read a label from beyond this block"
        usual(run, block, count)

    monkeypatch.setattr(LabelRun, "append", append)
    rng, folder = np.random.default_rng(0), RunFolder(tmp_path / "runs")
    labels = [np.sort(rng.choice(12, size, replace=False)) for size in sizes]
    runs = [LabelRun(folder.create()) for _ in sizes]
    for run, own in zip(runs, labels, strict=True):
        if len(own):
            run.append(label_records.encode(own, as_text=False), len(own))
        run.file.close()
    merged = []

    def write(block, count):
        merged.extend(label_records.decode_integers(block).tolist())

    ranks = rank_labels(runs, write, folder, memory, lambda count: None)
    assert merged == np.unique(np.concatenate(labels)).tolist()
    for file, own in zip(ranks, labels, strict=True):
        assert [merged[rank] for block in file.arrays(np.int64) for rank in block] == own.tolist()
