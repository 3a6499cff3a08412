"""A dense score matrix in plain Zarr: a group of `scores` and its coordinates `source` and `target`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import numpy.typing as npt
from numcodecs import Blosc

from oocsimrank.errors import StoreError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import atomic_write, is_empty, sync
from oocsimrank.store.array_format import CHECKSUM_BYTES, METADATA_FILE
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store

_DIMENSIONS = ("source", "target")
_MADE_BY = "oocsimrank_matrix"
_CHUNK_SCORES = 1 << 19  # 2 MiB, which is all that a reader of one row has to decode
_LABEL_CHUNK = 1 << 16  # a few mebibytes of labels in memory at a time
_BLOSC = {"cname": "lz4", "clevel": 5}  # a fast codec, so that writing keeps up with scoring


@dataclass(frozen=True)
class MatrixFolder:
    path: Path
    vertices: int

    @property
    def _scores(self) -> Path:
        return self.path / "scores"

    @property
    def chunk_rows(self) -> int:
        return 1 << max(1, min(self.vertices, _CHUNK_SCORES // self.vertices)).bit_length() - 1

    @property
    def chunks(self) -> int:
        return -(-self.vertices // self.chunk_rows)

    def rows_of(self, chunk: int) -> range:
        return range(self.vertices)[chunk * self.chunk_rows : (chunk + 1) * self.chunk_rows]

    def made_by(self) -> str | None:
        """The digest of the job that wrote the matrix, or None if there is none. Other data is refused."""
        if not self.path.exists() or (self.path.is_dir() and is_empty(self.path)):
            return None
        try:
            return json.loads((self.path / METADATA_FILE).read_bytes())["attributes"][_MADE_BY]
        except (OSError, ValueError, KeyError, TypeError):
            raise StoreError(
                f"{self.path} exists and is not a score matrix: choose another name, or move it"
            ) from None

    def create(self, store: Store, made_by: str, side: str | None = None) -> None:
        """Write all but the scores. The rows and columns are the store's vertices, or those of one side."""
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        zarr.create_group(self.path, attributes={_MADE_BY: made_by})
        zarr.create_array(
            self._scores,
            shape=(self.vertices, self.vertices),
            chunks=(self.chunk_rows, self.vertices),
            dtype="float32",
            compressors=[BloscCodec(shuffle="shuffle", typesize=4, **_BLOSC), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=_DIMENSIONS,
        )
        labels = Labels(store, Budget(0, 1, 0), side)
        for name in _DIMENSIONS:
            array = zarr.create_array(
                self.path / name,
                shape=(self.vertices,),
                chunks=(_LABEL_CHUNK,),
                dtype=str if labels.are_text else "int64",
                dimension_names=[name],
            )
            for first in range(0, self.vertices, _LABEL_CHUNK):
                ids = labels.ids[first : first + _LABEL_CHUNK]
                array[first : first + len(ids)] = labels.of(np.arange(ids.start, ids.stop))
        for path in [*self.path.rglob("*"), self.path]:
            sync(path)

    def write_chunk(self, chunk: int, values: npt.NDArray[Any], temporary_folder: Path) -> None:
        """Written here rather than by zarr, which does not wait for the disk."""
        packed = Blosc(shuffle=Blosc.SHUFFLE, **_BLOSC).encode(values)
        with atomic_write(self._scores / f"c.{chunk}.0", temporary_folder) as file:
            file.write(packed)
            file.write(google_crc32c.value(packed).to_bytes(CHECKSUM_BYTES, "little"))

    def replace(self, target: Path, old: Path) -> None:
        """Take the name `target`. An earlier matrix there moves to `old`."""
        if MatrixFolder(target, self.vertices).made_by():
            target.rename(old)
        self.path.replace(target)
        sync(target.parent)
