import numpy as np
import pytest
import xarray
import zarr

from oocsimrank.errors import StoreError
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

    def written(side):
        folder = MatrixFolder(tmp_path / "new", 3)
        folder.create(store, f"job of {side}", side)
        for chunk in range(folder.chunks):
            values, rows = np.zeros((folder.chunk_rows, 3), np.float32), folder.rows_of(chunk)
            values[: len(rows)] = SCORES[rows]
            folder.write_chunk(chunk, values, tmp_path)
        folder.replace(tmp_path / "scores.zarr", tmp_path / "old")
        return tmp_path / "scores.zarr"

    return written


@pytest.mark.parametrize("side", LABELS)
def test_the_matrix_opens_in_zarr_and_xarray_and_replaces_an_earlier_one(write, side):
    write("film" if side == "user" else "user")
    path = write(side)
    assert MatrixFolder(path, 3).made_by() == f"job of {side}"
    assert np.array_equal(zarr.open(path, mode="r")["scores"][:], SCORES)
    assert not [child for child in (path / "scores").iterdir() if child.is_dir()]
    scores = xarray.open_zarr(path, consolidated=False, chunks=None)["scores"]
    assert scores["source"].values.tolist() == scores["target"].values.tolist() == LABELS[side]
    assert np.array_equal(scores, SCORES)
    assert scores.sel(source=LABELS[side][2], target=LABELS[side][1]) == SCORES[2, 1]


def test_a_group_that_is_no_matrix_is_refused(store):
    with pytest.raises(StoreError, match="not a score matrix"):
        MatrixFolder(store.path, 3).made_by()
