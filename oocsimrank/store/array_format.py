"""One stored array: a sharded Zarr v3 vector of 4 KiB chunks, each with a CRC32C.

Chunks are this small because a local query reads scattered lists and pays a whole chunk for each.
A shard file holds its chunks in order and without gaps, then Zarr's index of (offset, size) pairs.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.store.checksummed import Document, read_checksummed, write_checksummed

METADATA_FILE = "zarr.json"
CHUNK_SHIFT = 12
CHUNK_BYTES = 1 << CHUNK_SHIFT
SHARD_CHUNKS = 1 << 18  # a gibibyte of values to a file: few files to keep open, and a 4 MiB shard index
CHECKSUM_BYTES = 4
INDEX_ENTRY_BYTES = 16
COMPRESSIONS = ("zstd", "none")

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_CRC32C = {"name": "crc32c"}
_DIMENSIONS = {
    "offsets": "boundary",
    "values": "label",
    "text": "byte",
    **dict.fromkeys(("ids", "cumulative", "shares", "weights"), "link"),
    **dict.fromkeys(
        ("degrees", "diagonal", "twins", "norms", "norm_errors", "late_shares", "drift"), "vertex"
    ),
}
"""By an array's own name. xarray needs arrays of a group that share a dimension to have one length."""


@dataclass(frozen=True)
class ArrayFormat:
    path: Path
    dtype: np.dtype[Any]
    length: int
    compression: str
    shard_chunks: int
    shards: list[list[int]]
    """For each shard file, its size and its last chunk's checksum, which tell it from any other."""
    content: int
    """A checksum over all chunks and, from version 3 on, the length."""

    @property
    def chunks(self) -> int:
        return -(-self.length * self.dtype.itemsize // CHUNK_BYTES)

    @property
    def index_bytes(self) -> int:
        return self.shard_chunks * INDEX_ENTRY_BYTES + CHECKSUM_BYTES

    @classmethod
    def read(cls, path: Path) -> "ArrayFormat":
        document = read_checksummed(path / METADATA_FILE)
        dtype, attributes = np.dtype(document["data_type"]), document["attributes"]
        shard_items = document["chunk_grid"]["configuration"]["chunk_shape"][0]
        return cls(
            path,
            dtype,
            document["shape"][0],
            attributes["compression"],
            shard_items * dtype.itemsize // CHUNK_BYTES,
            attributes["shards"],
            attributes["content"],
        )

    def write(self) -> None:
        chunk_items = CHUNK_BYTES // self.dtype.itemsize
        blosc = {"cname": "zstd", "clevel": 3, "shuffle": "shuffle", "typesize": self.dtype.itemsize}
        compressors = [{"name": "blosc", "configuration": {**blosc, "blocksize": 0}}]
        sharding = {
            "chunk_shape": [chunk_items],
            "codecs": [_BYTES, *(compressors if self.compression == "zstd" else []), _CRC32C],
            "index_codecs": [_BYTES, _CRC32C],
            "index_location": "end",
        }
        document = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self.length],
            "dimension_names": [_DIMENSIONS.get(self.path.name, f"{self.path.name}_position")],
            "data_type": self.dtype.name,
            "fill_value": 0,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.shard_chunks * chunk_items]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
            "attributes": {"compression": self.compression, "shards": self.shards, "content": self.content},
        }
        write_checksummed(self.path / METADATA_FILE, document)


def shard_path(array: Path, shard: int) -> Path:
    return array / f"c.{shard}"


def write_group(path: Path, attributes: Document | None = None, temporary_folder: Path | None = None) -> None:
    path.mkdir(parents=True, exist_ok=True)
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    write_checksummed(path / METADATA_FILE, document, temporary_folder)
