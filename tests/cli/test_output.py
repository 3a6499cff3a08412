"""`-o`: what each format reads back as, and that a file appears whole or not at all."""

import csv
import json
import os

import pyarrow.parquet
import pytest
import zarr

import oocsimrank
from tests.cli.running import files_limited_to, run, succeed

SUFFIXES = [".tsv", ".csv", ".jsonl", ".parquet"]
INTEGERS = [-(2**63), -7, 0, 2**53 + 1, 2**63 - 1]
TEXTS = sorted(
    ["a,b", 'say "hi"', "tab\there", "two\nlines", "back\\slash", "\x1b[31m", "[bold]x", "é😀", "-5"]
)
FORMULAS = sorted(["=SUM(A1)", "+1", "-1+2", "@x", '=HYPERLINK("a","b")'])


def siblings(folder, labels):
    """A store in which any two of the labels have the score 0.6."""
    import pandas

    parent = "parent" if isinstance(labels[0], str) else 1
    edges = pandas.DataFrame({"source": parent, "target": labels})
    oocsimrank.convert(edges, folder / "graph.zarr").build_index()
    return folder / "graph.zarr"


def read_back(path):
    if path.suffix == ".parquet":
        return [tuple(row.values()) for row in pyarrow.parquet.read_table(path).to_pylist()]
    with open(path, newline="", encoding="utf-8") as file:
        if path.suffix == ".jsonl":
            return [(row["source"], row["target"], row["score"]) for row in map(json.loads, file)]
        header, *rows = csv.reader(file, delimiter="," if path.suffix == ".csv" else "\t")
    assert header == ["source", "target", "score"]
    return [(u, v, float(score)) for u, v, score in rows]


@pytest.mark.parametrize("labels", [INTEGERS, TEXTS, FORMULAS], ids=["integers", "texts", "formulas"])
def test_labels_read_back(tmp_path, labels):
    store = siblings(tmp_path, labels)
    for suffix in SUFFIXES:
        expected = labels if suffix in (".jsonl", ".parquet") else list(map(str, labels))
        if suffix == ".csv" and labels is FORMULAS:
            expected = ["'" + label for label in labels]
        assert succeed("all-pairs", store, "-o", tmp_path / f"pairs{suffix}").out == ""
        assert sorted(read_back(tmp_path / f"pairs{suffix}")) == sorted(
            (u, v, 0.6) for i, u in enumerate(expected) for v in expected[i + 1 :]
        )
    succeed("all-pairs", store, "-o", tmp_path / "scores.zarr")
    assert set(zarr.open(tmp_path / "scores.zarr" / "labels", mode="r")[:].tolist()) > set(labels)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_has_the_printed_scores(store, tmp_path, suffix):
    succeed("source", store, 0, "-o", tmp_path / f"row{suffix}")
    rows = [(str(u), str(v), score) for u, v, score in read_back(tmp_path / f"row{suffix}")]
    assert rows == run("source", store, 0).rows
    succeed("join", store, "--threshold", 1, "-o", tmp_path / f"none{suffix}")
    assert read_back(tmp_path / f"none{suffix}") == []


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_old_file(store, tmp_path, suffix):
    path = tmp_path / f"best{suffix}"
    succeed("topk", store, 0, "-o", path)
    before = path.read_bytes()
    with files_limited_to(1000):
        outcome = run("topk", store, *range(40), "-o", path)
    assert outcome.failed(1, "disk is full", path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_late_error_leaves_no_file(store, tmp_path):
    vertices = b"1\n" * 20_000 + b"999\n"
    outcome = run("topk", store, "--from", "-", "-k", 3, "-o", tmp_path / "best.tsv", stdin=vertices)
    assert outcome.failed(1, "999")
    assert list(tmp_path.iterdir()) == []


def test_a_link_is_followed_and_a_pipe_is_not_replaced(store, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real")
    succeed("pair", store, 1, 1, "-o", tmp_path / "link.csv")
    assert (tmp_path / "real").read_text() == "source,target,score\n1,1,1.000000\n"
    os.mkfifo(tmp_path / "pipe.tsv")
    assert run("pair", store, 1, 1, "-o", tmp_path / "pipe.tsv").failed(1, "a pipe")


@pytest.mark.parametrize("command", [["topk", "--all"], ["all-pairs"], ["join", "--threshold", 0.2]], ids=str)
def test_a_finished_command_says_so(store, tmp_path, command):
    path = tmp_path / "out.tsv"
    given = [command[0], store, *command[1:], "-o", path]
    assert "already finished" not in succeed(*given).err
    if not os.listxattr(path):
        pytest.skip("this file system has no extended attributes")
    whole = path.read_bytes()
    assert "already finished" in succeed(*given).err
    path.write_bytes(whole[:40])
    assert "already finished" not in succeed(*given).err
    assert path.read_bytes() == whole
    assert "already finished" not in succeed(*given, "--error", 0.1).err
