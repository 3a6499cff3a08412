import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import threading
from random import Random
from types import SimpleNamespace

import pytest

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import FORMATS, detection, open_edges
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.parallel.workers import Workers

EDGES = [(str(row), str(row * 7 % 501)) for row in range(500)]
TEXT = "".join(f"{source} {target}\n" for source, target in EDGES).encode()


def zstd(content):
    return pytest.importorskip("zstandard").ZstdCompressor(write_checksum=True).compress(content)


@pytest.fixture(
    params=[gzip.compress, bz2.compress, lzma.compress, zstd], ids=["gzip", "bzip2", "xz", "zstd"]
)
def compress(request):
    return request.param


def test_compression_is_found_by_content_and_members_are_joined(read_file, compress):
    assert read_file(compress(TEXT[:999]) + compress(TEXT[999:])).edges == EDGES


def test_a_damaged_archive_is_refused_or_right(read_file, compress, damage):
    random, first = Random(1), compress(TEXT[:999])
    for _ in range(60):
        rest = damage(compress(TEXT[999:]), random)
        try:
            assert not rest or read_file(first + rest).edges == EDGES
        except InputError as error:
            assert "damaged" in str(error) or "truncated" in str(error)


def test_standard_input(read, monkeypatch, compress):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(compress(TEXT))))
    assert read("-").edges == EDGES


def test_a_named_pipe_is_read_once(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[TEXT], daemon=True).start()
    assert read(tmp_path / "pipe").edges == EDGES


@pytest.mark.parametrize("second", ["id,to,from\n2,d,c\n", "from,id,to\nc,2,d\n", "2,d,c\n"])
def test_a_folder_of_parts(read, tmp_path, second):
    files = {"part-0": "id,to,from\n1,b,a\n", "part-1": second, "part-2": "", "part-3": "id,to,from\n"}
    for name, content in {**files, "_SUCCESS": "x", ".part-0.crc": "x", "part-0.crc": "x"}.items():
        (tmp_path / name).write_text(content)
    assert read(tmp_path).edges == [("a", "b"), ("c", "d")]


def test_a_missing_later_file_is_refused_on_opening(tmp_path):
    (tmp_path / "a").write_bytes(TEXT)
    with Workers(1) as workers, pytest.raises(InputError, match=r"cannot read .*absent"):
        open_edges([tmp_path / "a", tmp_path / "absent"], ReadOptions(), workers)


def test_the_fingerprint_follows_the_file(tmp_path):
    def fingerprint():
        with Workers(1) as workers:
            return open_edges(tmp_path / "a", ReadOptions(), workers).fingerprint

    (tmp_path / "a").write_bytes(TEXT)
    before = fingerprint()
    assert before == fingerprint()
    (tmp_path / "a").write_bytes(TEXT + b"1 2\n")
    assert before != fingerprint()


def test_a_large_dictionary_is_reserved(tmp_path):
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 48 << 20, "mf": lzma.MF_HC3}]
    (tmp_path / "a").write_bytes(lzma.compress(TEXT, filters=filters))
    with Workers(1) as workers:
        assert 48 << 20 < open_edges(tmp_path / "a", ReadOptions(), workers).reserved_bytes < 70 << 20


def test_the_table_has_every_format():
    assert sorted([*detection.TEXT_READERS, "bvgraph", "npy", "npz", "parquet", "xlsx"]) == sorted(FORMATS)


def test_a_pipe_that_is_read_twice(read, monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(b"1 2 3\n4 5 6\n")))
    assert read("-", format="transposed").edges == [("1", "4"), ("2", "5"), ("3", "6")]


def test_the_format_names_load_without_numpy():
    code = "import sys, oocsimrank.ingest.readers.formats; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
