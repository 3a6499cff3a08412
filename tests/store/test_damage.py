"""Whichever file of a store is damaged, a command gives the right answer or names that file."""

import contextlib
import shutil

import numpy as np
import pytest

from tests.cli.running import make_store, run, succeed
from tests.graphs import random_graph


def flipped(data, position):
    return data[:position] + bytes([data[position] ^ 1 << position % 8]) + data[position + 1 :]


DAMAGE = {
    "deleted": lambda data: None,
    "emptied": lambda data: b"",
    "cut short": lambda data: data[:-1],
    "flipped in the middle": lambda data: flipped(data, len(data) // 2),
    "flipped in the shard index": lambda data: flipped(data, len(data) - 12),
    "flipped at the end": lambda data: flipped(data, len(data) - 1),
}


@pytest.fixture(scope="module", params=["zstd", "none"])
def whole(request, tmp_path_factory):
    """Compressed with text labels, or mapped with integers."""
    prefix = "v" if request.param == "zstd" else ""
    text = "".join(f"{prefix}{u} {prefix}{v}\n" for u, v in random_graph(1, 12).tolist())
    options = ["--error", 0.05, "--topk"]
    store = make_store(tmp_path_factory.mktemp("whole"), text, ["--compression", request.param], options)
    return store, prefix + "1", options


def files_of(store):
    return sorted(path for path in store.rglob("*") if path.is_file())


@contextlib.contextmanager
def replaced(file, data):
    original = file.read_bytes()
    file.unlink()
    if data is not None:
        file.write_bytes(data)
    try:
        yield
    finally:
        file.write_bytes(original)


@pytest.mark.parametrize("kind", DAMAGE)
def test_no_damage_gives_a_wrong_answer_and_verify_finds_all(whole, kind):
    store, vertex, _ = whole
    commands = [["source", store, vertex], ["topk", store, vertex, "--method", "sampled"]]
    right = [succeed(*command).out for command in commands]
    for file in files_of(store):
        with replaced(file, DAMAGE[kind](file.read_bytes())):
            assert run("verify", store).failed(1, file)
            for command, expected in zip(commands, right, strict=True):
                outcome = run(*command)
                assert (outcome.status, outcome.out) == (0, expected) or outcome.failed(1, file)


def test_long_commands_name_a_damaged_chunk(whole, tmp_path):
    store, vertex, _ = whole
    commands = [
        ["topk", store, "--all"],
        ["all-pairs", store],
        ["join", store, "--threshold", 0.1],
        ["pair", store, vertex, vertex.replace("1", "2"), "--method", "meeting"],
    ]
    right = [succeed(*command).out for command in commands]
    for number, file in enumerate(path for path in store.rglob("c.0") if "topk-" not in str(path)):
        with replaced(file, flipped(file.read_bytes(), 25)):
            for command, expected in zip(commands, right, strict=True):
                outcome = run(*command, "--tmp-dir", tmp_path / str(number))
                assert (outcome.status, outcome.out) == (0, expected) or outcome.failed(1, file)


def test_any_flipped_byte_of_the_root_document_is_noticed(whole):
    root = whole[0] / "zarr.json"
    data = root.read_bytes()
    for position in np.random.default_rng(0).choice(len(data), 100, replace=False).tolist():
        with replaced(root, flipped(data, position)):
            assert run("info", whole[0]).failed(1, root)


def test_verify_names_several_files_at_once(whole):
    first, second = whole[0] / "in/ids/c.0", whole[0] / "out/offsets/zarr.json"
    with replaced(first, b""), replaced(second, None):
        assert run("verify", whole[0]).failed(1, first, second, "convert --force")


def test_an_array_in_the_place_of_another_is_noticed(whole, tmp_path):
    store = shutil.copytree(whole[0], tmp_path / "copy.zarr")
    shutil.copytree(store / "in/offsets", store / "out/ids", dirs_exist_ok=True)
    assert run("source", store, whole[1]).failed(1, store / "out/ids")


@pytest.mark.parametrize("pattern", ["index-*/diagonal/c.0", "index-*/zarr.json", "topk-*/reaches/ids/c.0"])
def test_force_mends_a_damaged_index_and_keeps_the_top_k_index(whole, tmp_path, pattern):
    original, vertex, options = whole
    store = shutil.copytree(original, tmp_path / "copy.zarr")
    (file,) = store.glob(pattern)
    file.unlink()
    assert run("index", store, *options).failed(1, file, "index --force")
    succeed("index", store, *options[:2], "--force")
    succeed("verify", store)
    query = [vertex, "--method", "sampled"]
    assert run("topk", store, *query).rows == run("topk", original, *query).rows
    assert len(files_of(store)) == len(files_of(original))
