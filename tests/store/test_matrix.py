import numpy as np
import pytest
import xarray
import zarr

from oocsimrank.errors import StoreError, UsageError
from oocsimrank.store import matrix
from oocsimrank.store.layout import Store
from oocsimrank.store.matrix import MatrixFolder
from tests.ingest.converting import convert

LABELS = {"user": [3, 5, 8], "film": ["Amélie", "Up", "Z"]}
SCORES = np.arange(9, dtype=np.float32).reshape(3, 3)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("matrix") / "s"
    rows = [(user, film.encode()) for user, film in zip(*LABELS.values(), strict=True)]
    convert([rows], path, sides=tuple(LABELS))
    return Store.open(path)


@pytest.fixture
def write(store, tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "_CHUNK_SCORES", 6)
    monkeypatch.setattr(matrix, "_LABEL_CHUNK", 2)

    def written(layout, side):
        folder = MatrixFolder(tmp_path / "new", 3, layout)
        folder.create(store, f"{layout} of {side}", side)
        for chunk in range(folder.chunks):
            values, rows = np.zeros((folder.chunk_rows, 3), np.float32), folder.rows_of(chunk)
            values[: len(rows)] = SCORES[rows]
            folder.write_chunk(chunk, values, tmp_path)
        folder.replace(tmp_path / "scores.zarr", tmp_path / "old")
        return tmp_path / "scores.zarr"

    return written


@pytest.mark.parametrize("side", LABELS)
def test_each_layout_opens_and_replaces_the_other(write, side):
    path = write("array", side)
    assert np.array_equal(zarr.open(path, mode="r")[:], SCORES)
    assert zarr.open(path / "labels", mode="r")[:].tolist() == LABELS[side]

    assert MatrixFolder(write("group", side), 3).made_by() == f"group of {side}"
    assert np.array_equal(zarr.open(path, mode="r")["scores"][:], SCORES)
    assert not [child for child in (path / "scores").iterdir() if child.is_dir()]
    scores = xarray.open_zarr(path, consolidated=False, chunks=None)["scores"]
    assert scores["source"].values.tolist() == scores["target"].values.tolist() == LABELS[side]
    assert np.array_equal(scores, SCORES)
    assert scores.sel(source=LABELS[side][2], target=LABELS[side][1]) == SCORES[2, 1]


def test_a_wrong_layout_and_a_group_that_is_no_matrix_are_refused(store):
    with pytest.raises(UsageError, match="array or group"):
        MatrixFolder(store.path, 3, "table")
    with pytest.raises(StoreError, match="not a score matrix"):
        MatrixFolder(store.path, 3, "group").made_by()
