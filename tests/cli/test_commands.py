"""Each command and option, as a user types it."""

import json
import re
import shutil
from collections import namedtuple

import numpy as np
import pytest
import zarr

from oocsimrank.cli import arguments, commands
from oocsimrank.cli.main import main
from tests.cli.running import run, succeed

ERROR = 0.005
WORKING_COMMANDS = (
    ["index"],
    ["pair", 0, 1],
    ["source", 0],
    ["topk", 0],
    ["topk", "--all"],
    ["explain", 0, 1],
    ["all-pairs"],
    ["join", "--threshold", 0.2],
    ["verify"],
)


def assert_close(rows, exact, error=ERROR):
    assert rows
    assert max(abs(score - exact[int(u), int(v)]) for u, v, score in rows) <= error


def pairs_of(rows):
    return [(int(u), int(v)) for u, v, _ in rows]


def reaching(exact, score):
    return set(map(tuple, np.argwhere(np.triu(exact, 1) >= score).tolist()))


@pytest.mark.parametrize("method", ["series", "sampled", "meeting"])
def test_pair(store, exact, method):
    assert_close(run("pair", store, 0, 1, "--method", method).rows, exact)
    assert run("pair", store, 3, 3, "--method", method).rows == [("3", "3", 1)]


def test_meeting_needs_no_index(unindexed, exact):
    assert_close(run("pair", unindexed, 0, 1, "--method", "meeting").rows, exact)


@pytest.mark.parametrize("text", ["5 2\n0 1\n5 2\n", "source,target\r\n5,2\r\n0,1\r\n5,2"])
def test_pairs_from_a_file_keep_their_order_and_repeats(store, exact, tmp_path, text):
    (tmp_path / "pairs").write_text(text)
    rows = run("pair", store, "--from", tmp_path / "pairs").rows
    assert pairs_of(rows) == [(5, 2), (0, 1), (5, 2)]
    assert_close(rows, exact)


def test_source_is_ranked_and_has_no_zeros(store, exact):
    rows = run("source", store, 2).rows
    assert_close(rows, exact)
    assert rows[0] == ("2", "2", 1)
    assert rows == sorted(rows, key=lambda row: (-row[2], int(row[1])))
    assert rows[-1][2] > 0
    assert {v for _, v in pairs_of(rows)} >= set(np.flatnonzero(exact[2] > ERROR))
    assert run("source", store, 2, "--min-score", rows[5][2] - 1e-6).rows[:6] == rows[:6]
    assert run("source", store, 2, "--min-score", 1).rows == rows[:1]


@pytest.mark.parametrize("method", ["push", "sampled"])
def test_topk_of_several_vertices(store, exact, method):
    rows = run("topk", store, 7, "-k", 3, 2, "--method", method).rows
    assert [u for u, _ in pairs_of(rows)] == [7, 7, 7, 2, 2, 2]
    assert all(u != v for u, v in pairs_of(rows))
    assert_close(rows, exact, 2 * ERROR)


@pytest.mark.parametrize("data", [b"7\n\n2", b"\xef\xbb\xbf7\r\n 2 \r\n", "7\r\n2\r\n".encode("utf-16")])
def test_topk_from_a_file_or_standard_input(store, tmp_path, data):
    (tmp_path / "vertices").write_bytes(data)
    expected = run("topk", store, 7, 2).rows
    assert run("topk", store, "--from", tmp_path / "vertices").rows == expected
    assert run("topk", store, "--from", "-", stdin=data).rows == expected


def test_topk_all_is_the_topk_of_each(store, exact):
    assert run("topk", store, "--all", "-k", 4).rows == run("topk", store, *range(len(exact)), "-k", 4).rows


@pytest.mark.parametrize("command", [["all-pairs", "--min-score"], ["join", "--threshold"]])
def test_pairs_above_a_score_come_once(store, exact, command):
    rows = run(command[0], store, command[1], 0.1).rows
    assert_close(rows, exact)
    assert len(set(pairs_of(rows))) == len(rows)
    assert reaching(exact, 0.1 + ERROR) <= set(pairs_of(rows)) <= reaching(exact, 0.1 - ERROR)


def test_join_options(store, exact):
    def joined(*options):
        return set(pairs_of(run("join", store, "--threshold", 0.1, *options).rows))

    assert joined("--mode", "lower") <= reaching(exact, 0.1) <= joined("--mode", "upper", "--gamma", 0.5)
    assert joined("--verify", "meeting", "--max-samples", 20000) <= reaching(exact, 0.08)
    assert joined("--beta", 1000, "--max-disk", "1G") <= reaching(exact, 0.1 - ERROR)
    assert succeed("join", store, "--threshold", 0.1, "--count").out == f"{len(joined())}\n"
    assert run("join", store, "--threshold", 1).rows == []


@pytest.mark.parametrize(
    ("name", "threshold", "start"), [("a.png", 0.1, b"\x89PNG"), ("none.svg", 1, b"<?xml")]
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_plot(store, tmp_path, name, threshold, start):
    counted = succeed("join", store, "--threshold", threshold, "--count", "--plot", tmp_path / name)
    assert counted.out == succeed("join", store, "--threshold", threshold, "--count").out
    assert (tmp_path / name).read_bytes().startswith(start)


def test_dense_matrix(store, exact, tmp_path):
    matrix = tmp_path / "scores.zarr"
    succeed("all-pairs", store, "-o", matrix)
    scores = zarr.open(matrix / "scores", mode="r")[:]
    assert np.abs(scores - exact).max() <= ERROR
    assert (scores.diagonal() == 1).all()
    assert zarr.open(matrix / "source", mode="r")[:].tolist() == list(range(len(exact)))
    assert "already" in succeed("all-pairs", store, "-o", matrix).err

    succeed("all-pairs", store, "-o", matrix, "--min-score", 0.1)
    assert np.array_equal(zarr.open(matrix / "scores", mode="r")[:], scores * (scores >= 0.1))
    assert list(tmp_path.iterdir()) == [matrix]


def test_a_matrix_never_replaces_a_store(store):
    assert run("all-pairs", store, "-o", store).failed(1, "not a score matrix")


def test_info_before_and_after_the_index(unindexed, exact):
    facts = json.loads(succeed("info", unindexed, "--json").out)
    assert (facts["vertices"], facts["sides"], facts["index"]) == (len(exact), None, None)
    assert "`oocsimrank index`" in succeed("info", unindexed, "--memory", "1M").out
    assert "no index" in succeed("verify", unindexed).out

    succeed("index", unindexed, "--decay", 0.7, "--error", 0.01)
    facts = json.loads(succeed("info", unindexed, "--json").out)
    index = facts["index"]
    assert facts["index_forecast"] is None
    assert (index["decay"], index["error"], index["topk"]) == (0.7, 0.01, False)
    assert json.loads(succeed("verify", unindexed, "--json").out)["index"]["measured_error"] < 0.02


def test_a_finished_index_is_replaced_only_by_force(unindexed):
    succeed("index", unindexed)
    assert "already has this index" in succeed("index", unindexed).err
    assert run("index", unindexed, "--decay", 0.8).failed(1, "decay 0.6", "--force")
    assert "verify" in succeed("index", unindexed, "--samples", 8, "--passes", 1, "--steps", 2, "--force").err


def test_the_command_that_an_error_suggests_works(unindexed):
    for query in (["source", unindexed, 0], ["source", unindexed, 0, "--error", 0.002]):
        refusal = run(*query)
        assert refusal.failed(1)
        succeed(*re.search("`oocsimrank (.*)`", refusal.err)[1].split())
        assert run(*query).rows
    refusal = run("topk", unindexed, 0, "--method", "sampled")
    succeed(*re.search("`oocsimrank (.*)`", refusal.err)[1].split())
    assert run("topk", unindexed, 0, "--method", "sampled").rows


@pytest.mark.parametrize("command", WORKING_COMMANDS, ids=str)
def test_resource_options(store, coarse_store, tmp_path, command):
    given = [command[0], coarse_store if command == ["verify"] else store, *command[1:]]
    refusal = run(*given, "--memory", "100MiB")
    assert refusal.failed(1, "too small")
    least = re.search(r"--memory (\w+)", refusal.err)[1]
    tight = succeed(*given, "--memory", least, "--threads", 1, "--tmp-dir", tmp_path, "--quiet")
    assert (tight.out, tight.err) == (succeed(*given).out, "")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("pair STORE 1", "two vertices"),
        ("pair STORE 1 2 --from x", "--from"),
        ("pair STORE 1 2 --decay 0.8", "meeting"),
        ("source STORE 1 --min-score 2", "from 0 to 1"),
        ("source STORE 1 --error nan", "error"),
        ("source STORE 1 --memory lots", "512MiB"),
        ("source STORE 1 --threads 0", "threads"),
        ("source STORE 1 -o scores.xlsx", ".parquet"),
        ("source STORE 1 -o scores.npz", "sparse matrix"),
        ("source STORE 1 --side left", "no sides"),
        ("source STORE 1 --among - --exclude -", "only once"),
        ("source STORE 1 --delimiter ,", "none was given"),
        ("topk STORE --from x --columns 1,2", "one column"),
        ("topk STORE --all --together", "name the sources"),
        ("join STORE --threshold 0.2 --normalize --gamma 0.5", "--gamma is for a join of plain scores"),
        ("join STORE --threshold 0.2 --groups --count", "--groups"),
        ("join STORE --threshold 0.2 --groups -o x.npz", "sparse matrix"),
        ("join STORE --threshold 0.2 --json", "--estimate"),
        ("convert a b --sides user", "two names"),
        ("topk STORE", "--all"),
        ("topk STORE 1 --all", "exactly one"),
        ("topk STORE 1 -k 0", "k must"),
        ("topk STORE --all -k -1", "k must"),
        ("index STORE --decay 1", "0.9"),
        ("index STORE --seed -1", "seed"),
        ("join STORE", "--threshold"),
        ("join STORE --threshold 0", "threshold"),
        ("join STORE --threshold 0.2 --count -o x.tsv", "--count"),
        ("join STORE --threshold 0.2 --plot x.bmp", ".png"),
        ("convert STORE", "required"),
        ("convert a b --columns 1", "two columns"),
        ("rank STORE", "invalid choice"),
        ("", "COMMAND"),
    ],
)
def test_wrong_usage(store, line, word):
    outcome = run(*(store if part == "STORE" else part for part in line.split()))
    assert outcome.failed(2, word)
    assert outcome.out == ""


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("source STORE 999", "vertex '999' is not in the graph"),
        ("pair STORE 1 one", "'one'"),
        ("pair STORE 1 007", "'007'"),
        ("topk STORE 1 99999999999999999999", "99999999999999999999"),
        ("topk STORE --from HERE/absent", "absent"),
        ("pair STORE --from HERE/absent", "absent"),
        ("source STORE 1 -o HERE/absent/x.tsv", "no folder"),
        ("all-pairs STORE -o HERE/absent/x.zarr", "no folder"),
        ("info HERE/absent", "convert"),
        ("info HERE", "not a store"),
    ],
)
def test_problems_with_the_data(store, tmp_path, line, word):
    outcome = run(
        *(part.replace("STORE", str(store)).replace("HERE", str(tmp_path)) for part in line.split())
    )
    assert outcome.failed(1, word)
    assert outcome.out == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "command", [["topk", "--all", "-o", "a.tsv"], ["all-pairs", "-o", "a.csv"], ["all-pairs", "-o", "a.zarr"]]
)
def test_output_that_cannot_fit_is_refused(store, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(1000))
    assert run(command[0], store, *command[1:], "--tmp-dir", ".").failed(1, "needs about", "1000 B free")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", arguments._COMMANDS)
def test_help_has_an_example(command):
    assert f"example:\n  oocsimrank {command} " in succeed(command, "--help").out


def test_a_bug_is_reported_without_a_traceback(store, monkeypatch, capsys):
    monkeypatch.setattr(commands, "info", lambda given: 1 / 0)
    assert main(["info", str(store)]) == 1
    assert "internal error (ZeroDivisionError" in capsys.readouterr().err
