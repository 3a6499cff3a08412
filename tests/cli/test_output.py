"""`-o`: what each format reads back as, and that a file appears whole or not at all."""

import csv
import itertools
import json
import os

import numpy as np
import pandas
import polars
import pyarrow.parquet
import pytest
import scipy.sparse
import zarr

import oocsimrank
from oocsimrank.output import sparse_matrix
from oocsimrank.simrank import scores
from tests.cli.running import files_limited_to, run, succeed

SUFFIXES = [".tsv", ".csv", ".jsonl", ".parquet"]
INTEGERS = [-(2**63), -7, 0, 2**53 + 1, 2**63 - 1]
TEXTS = sorted(
    ["a,b", 'say "hi"', "tab\there", "two\nlines", "back\\slash", "\x1b[31m", "[bold]x", "é😀", "-5"]
)
FORMULAS = sorted(["=SUM(A1)", "+1", "-1+2", "@x", '=HYPERLINK("a","b")'])


def siblings(folder, labels):
    """A store in which any two of the labels have the score 0.6."""
    folder.mkdir(exist_ok=True)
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
    assert set(zarr.open(tmp_path / "scores.zarr" / "source", mode="r")[:].tolist()) > set(labels)


@pytest.mark.parametrize(("suffix", "separator"), [(".tsv", "\t"), (".csv", ",")])
def test_quotes_in_labels_survive_other_readers(tmp_path, suffix, separator):
    labels = ['"', '"Heroes"', '"open', '12" pizza', "plain"]
    path, expected = tmp_path / f"pairs{suffix}", list(itertools.combinations(labels, 2))
    succeed("all-pairs", siblings(tmp_path, labels), "-o", path)
    for frame in (pandas.read_csv(path, sep=separator), polars.read_csv(path, separator=separator)):
        assert sorted(zip(frame["source"], frame["target"], strict=True)) == expected
    assert oocsimrank.convert(path, tmp_path / "again.zarr").vertices().tolist() == labels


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


def test_a_terminal_gets_aligned_columns(tmp_path):
    store = siblings(tmp_path, ["a", "e\u0301te\u0301", "東京タワー"])
    assert run("source", store, "a", terminal=True).out.splitlines() == [
        "source  target      score",
        "a       a           1.000000",
        "a       e\u0301te\u0301         0.600000",
        "a       東京タワー  0.600000",
    ]
    assert run("topk", store, "parent", terminal=True).out == "source  target  score\n"
    store = siblings(tmp_path / "integers", [5, 1234567])
    assert run("topk", store, 5, terminal=True).out == "source   target  score\n     5  1234567  0.600000\n"


@pytest.mark.parametrize(
    ("command", "form"),
    [
        (["topk", "--all", "-k", 3], "csr"),
        (["all-pairs", "--min-score", 0.1], "csr"),
        (["all-pairs", "--min-score", 1], "csr"),
        (["join", "--threshold", 0.1], "coo"),
    ],
    ids=str,
)
def test_a_sparse_matrix_has_the_printed_scores(store, exact, tmp_path, monkeypatch, command, form):
    monkeypatch.setattr(scores, "_BATCH", 7)  # so that rows straddle batches
    monkeypatch.setattr(sparse_matrix, "_BLOCK", 5)
    succeed(command[0], store, *command[1:], "-o", tmp_path / "graph.npz")
    expected = np.zeros(exact.shape, np.float32)
    for u, v, score in run(command[0], store, *command[1:]).rows:
        expected[int(u), int(v)] = score
    matrix = scipy.sparse.load_npz(tmp_path / "graph.npz")
    assert (matrix.format, matrix.nnz) == (form, np.count_nonzero(expected))
    assert np.array_equal(matrix.toarray(), expected)
    assert np.load(tmp_path / "graph.npz")["labels"].tolist() == list(range(len(exact)))
    assert os.listdir(tmp_path) == ["graph.npz"]


def test_a_sparse_matrix_has_text_labels_however_uneven(tmp_path, monkeypatch):
    store, labels = siblings(tmp_path, TEXTS), sorted([*TEXTS, "parent"])
    monkeypatch.setattr(sparse_matrix, "_BLOCK", 4)
    succeed("all-pairs", store, "-o", tmp_path / "padded.npz")
    assert np.load(tmp_path / "padded.npz")["labels"].tolist() == labels
    monkeypatch.setattr(sparse_matrix, "_MAX_PADDED_BYTES", 100)
    succeed("all-pairs", store, "-o", tmp_path / "packed.npz")
    archive = np.load(tmp_path / "packed.npz")
    texts = np.split(archive["label_text"], archive["label_offsets"][1:-1])
    assert [text.tobytes().decode() for text in texts] == labels


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_other_tables_come_in_every_format(tmp_path, suffix):
    store, path = siblings(tmp_path, ["a", 'b,"', "c"]), tmp_path / f"out{suffix}"
    is_typed = suffix in (".jsonl", ".parquet")
    one, score, no_source = (1, 0.6, None) if is_typed else ("1", "0.600000", "*")

    def records(*command):
        succeed(command[0], store, *command[1:], "-o", path)
        if suffix == ".parquet":
            return pyarrow.parquet.read_table(path).to_pylist()
        lines = path.read_text().splitlines()
        if is_typed:
            return list(map(json.loads, lines))
        return list(csv.DictReader(lines, delimiter="," if suffix == ".csv" else "\t"))

    members = [{"group": "a", "vertex": label} for label in ("a", 'b,"', "c")]
    assert records("join", "--threshold", 0.5, "--groups") == members
    assert records("join", "--threshold", 0.7, "--groups") == []
    assert records("explain", "a", "c") == [{"vertex": "parent", "steps": one, "share": score}]
    assert records("topk", "a", "c", "--together") == [{"source": no_source, "target": 'b,"', "score": score}]
