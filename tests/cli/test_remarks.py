"""What standard error says beside a result: warnings, and why an answer is empty."""

import re
import shutil
from pathlib import Path

import pytest

from tests.cli.conftest import EDGES
from tests.cli.running import make_store, run, succeed

VERSION_1 = Path(__file__).parents[1] / "store" / "fixtures" / "v1-text.zarr"


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("rough"), EDGES, index=["--samples", 4, "--passes", 1])


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("tree"), "root a\nroot b\nb c\nx y\n")


@pytest.mark.parametrize(
    "line",
    [
        "pair 2 7",
        "source 2",
        "topk 2 7",
        "topk --all",
        "explain 2 7",
        "all-pairs",
        "join --threshold 0.1",
        "join --threshold 0.1 --count",
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_warning_is_one_line_that_nothing_hides(rough, line):
    command, *options = line.split()
    (warning,) = succeed(command, rough, *options, "--quiet").err.splitlines()
    assert warning.startswith("oocsimrank: warning: ") and "not promised" in warning


def test_info_says_that_the_error_is_not_promised(rough, store):
    assert "not promised" in succeed("info", rough).out
    assert "not promised" not in succeed("info", store).out


def test_verify_says_how_small_an_error_it_sees(coarse_store):
    seen = re.search(r"the check can see an error of ([\d.]+)", succeed("verify", coarse_store).out)
    assert 0 < float(seen[1]) < 0.02


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("topk root", ["'root' has no in-links", "--undirected"]),
        ("topk c", ["'c'", "one way", "--undirected"]),
        ("topk a root x c y", ["'root'", "'x'", "'c'", "4 of the sources"]),
        ("topk a --exclude -", ["'a'", "--exclude"]),
        ("topk a b --together", ["these sources"]),
        ("topk --all --among -", []),
        ("source root", ["no in-links"]),
        ("source a --min-score 0.7", ["0.6", "--min-score"]),
        ("pair a c", ["unequal depth"]),
        ("explain a root", ["no in-links"]),
        ("all-pairs --min-score 0.7", ["lower --min-score"]),
        ("join --threshold 0.7", ["lower --threshold"]),
        ("join --threshold 0.7 --count", ["lower --threshold"]),
        ("join --threshold 0.7 --groups", ["lower --threshold"]),
    ],
)
def test_an_empty_answer_says_why(tree, line, words):
    command, *options = line.split()
    said = succeed(command, tree, *options, stdin=b"b\n").err
    assert bool(said) == bool(words) and all(word in said for word in words), said
    assert succeed(command, tree, *options, "--quiet", stdin=b"b\n").err == ""


def test_an_empty_file_of_labels_is_remarked_on(tree):
    outcome = run("topk", tree, "--from", "-")
    assert outcome.rows == [] and "warning" in outcome.err


def test_a_version_1_store_says_how_to_get_the_rest(tmp_path):
    store = shutil.copytree(VERSION_1, tmp_path / "old.zarr")
    assert "--weighted or --bipartite" in succeed("info", store).out
    u, v, score = run("all-pairs", store).rows[0]
    assert run("topk", store, u, "--side", "left").failed(2, "convert", "--bipartite")
    refusal = run("pair", store, u, v, "--normalize")
    assert refusal.failed(1, "--normalize")
    succeed(*refusal.err.split("`")[1].split()[1:])
    assert run("pair", store, u, v, "--normalize").rows[0][2] > score
