"""A full disk, a read-only store, a newer format, and runs that meet each other."""

import contextlib
import json
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import oocsimrank
from oocsimrank.simrank.index import passes
from tests.cli.running import files_limited_to, make_store, run, succeed
from tests.graphs import random_graph

EDGES = random_graph(3)
NOBODY = 65534


@pytest.fixture
def store(tmp_path):
    return make_store(tmp_path, EDGES)


def interrupt_index(store, monkeypatch, *options):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(passes, "write_diagonal", interrupt)
        assert run("index", store, *options).failed(130, "resume")


@pytest.mark.parametrize("limit", [0, 600, 4000])
def test_a_full_disk_keeps_the_old_index_and_the_command_resumes(store, tmp_path, limit):
    before, options = run("source", store, 1).rows, ["--decay", 0.8, "--topk", "--force"]
    undisturbed = make_store(tmp_path / "other", EDGES, index=options)
    with files_limited_to(limit):
        outcome = run("index", store, *options)
    assert outcome.failed(1, "disk is full", "free some space")
    assert run("source", store, 1).rows == before
    succeed("index", store, *options)
    assert run("source", store, 1).rows == run("source", undisturbed, 1).rows


@pytest.mark.parametrize(
    "command", [["topk", "--all"], ["join", "--threshold", 0.05], ["all-pairs", "-o", "scores.zarr"]], ids=str
)
def test_a_full_disk_stops_a_long_query_with_a_message(store, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    given = [command[0], store, *command[1:]]
    expected = succeed(*given).out
    if Path("scores.zarr").exists():
        os.rename("scores.zarr", "first.zarr")
    with files_limited_to(1000):
        outcome = run(*given)
    assert outcome.failed(1, "disk is full")
    assert succeed(*given).out == expected


@contextlib.contextmanager
def read_only(folder):
    """Permissions do not bind root, so root gives up its rights meanwhile."""
    paths, is_root = [folder, *folder.rglob("*")], os.getuid() == 0
    for path in paths:
        path.chmod(0o555)
    if is_root:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)
        for path in paths:
            path.chmod(0o755)


def test_a_read_only_store_answers_everything_and_refuses_a_new_index():
    with tempfile.TemporaryDirectory() as name:  # `tmp_path` is closed to other users
        store = make_store(Path(name), EDGES, index=["--error", 0.05])
        commands = [["source", 1], ["topk", "--all"], ["join", "--threshold", 0.2], ["verify"]]
        commands.append(["index", "--error", 0.05])
        expected = [succeed(command[0], store, *command[1:]).out for command in commands]
        with read_only(Path(name)):
            found = [succeed(command[0], store, *command[1:]).out for command in commands]
            refusals = run("index", store, "--force"), run("source", store, 1, "-o", Path(name) / "row.tsv")
    assert found == expected
    assert all(refusal.failed(1, "cannot write", "permissions") for refusal in refusals)


def test_a_newer_format_is_refused_and_left_alone(store):
    root = store / "zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["oocsimrank"] = {"format_version": 99}
    root.write_text(json.dumps(document))
    for command in (["info"], ["index", "--force"], ["source", 1], ["verify"]):
        assert run(command[0], store, *command[1:]).failed(1, "version 99", "upgrade")
    assert json.loads(root.read_text()) == document


def test_during_an_index_run_queries_get_the_old_index_and_writers_are_refused(store, monkeypatch):
    before, write, seen = run("source", store, 1).rows, passes.write_diagonal, []

    def meanwhile(*arguments):
        seen.append(run("source", store, 1).rows == before)
        seen.append("already has" in succeed("index", store).err)
        seen.append("unfinished" in succeed("info", store).out)
        for rival in (["index", store, "--seed", 1], ["convert", store.parent / "edges.txt", store]):
            seen.append(run(*rival, "--force").failed(1, "another run"))
        write(*arguments)

    monkeypatch.setattr(passes, "write_diagonal", meanwhile)
    with oocsimrank.open(store) as graph:
        score = graph.pair(0, 1)
        succeed("index", store, "--decay", 0.8, "--force")
        assert graph.pair(0, 1) == score
    assert seen == [True] * 5
    assert run("source", store, 1).rows != before


def test_queries_see_one_index_or_the_other_while_they_alternate(store):
    def reindex(decay):
        oocsimrank.open(store).build_index(decay=decay, force=True)

    right = set()
    for decay in (0.4, 0.6):
        reindex(decay)
        right.add(oocsimrank.open(store).pair(0, 1))
    with ThreadPoolExecutor(1) as pool:
        indexing = pool.submit(lambda: [reindex(decay) for decay in (0.4, 0.6) * 2])
        while not indexing.done():
            assert oocsimrank.open(store).pair(0, 1) in right
        indexing.result()


def test_asking_for_the_present_index_keeps_work_towards_another(store, monkeypatch):
    interrupt_index(store, monkeypatch, "--decay", 0.8, "--force")
    assert "already has" in succeed("index", store).err
    assert "resuming" in succeed("index", store, "--decay", 0.8, "--force").err


def test_a_damaged_checkpoint_names_what_to_delete(store, monkeypatch):
    interrupt_index(store, monkeypatch, "--decay", 0.8, "--force")
    next(store.glob(".indexing/estimates-*/c.0")).write_bytes(b"")
    assert run("index", store, "--decay", 0.8, "--force").failed(1, f"delete {store / '.indexing'}")


def test_an_index_run_keeps_a_users_files_in_the_store(store):
    (store / "index-notes.txt").write_text("mine")
    succeed("index", store, "--seed", 1, "--force")
    assert (store / "index-notes.txt").read_text() == "mine"
