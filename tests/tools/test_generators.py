import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from oocsimrank.ingest.pipeline import convert
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.progress import Progress
from tools import social as social_module
from tools.edge_text import Weights, integer_argument, write_edges
from tools.social import social
from tools.statistics import statistics
from tools.tile import Tiling
from tools.web import web

ORIGINAL = np.array([[10, 20], [10, 30], [30, 30], [-5, 10]])


def joined(batches):
    return np.concatenate(list(batches))


def distinct(edges):
    return len(np.unique(edges[:, 0] << 32 | edges[:, 1]))


def stored(batches, path):
    settings = {"reverse": False, "compression": "zstd", "force": False, "tmp_dir": None}
    convert(
        iter(batches), path, ReadOptions(), budget=Budget.plan("1GiB", 2), progress=Progress(), **settings
    )
    return path


@pytest.mark.parametrize("copies", [1, 7, 70_000])
def test_a_tiling_is_disjoint_copies(copies):
    tiling = Tiling(ORIGINAL, copies, seed=3)
    edges = joined(tiling)
    assert np.array_equal(np.unique(edges), np.arange(4 * copies))
    copy, original = tiling.locate(edges)
    assert np.array_equal(copy, np.repeat(np.arange(copies), 8).reshape(-1, 2))
    assert np.array_equal(original, np.tile(ORIGINAL, (copies, 1)))
    assert np.array_equal(tiling.label(copy, original), edges)


def test_a_tiling_maps_single_labels_and_refuses_unknown_ones():
    tiling = Tiling(ORIGINAL, 1000)
    assert tiling.locate(tiling.label(999, -5)) == (999, -5)
    assert abs(np.corrcoef(np.arange(1000), tiling.label(np.arange(1000), 10))[0, 1]) < 0.15
    for copy, original in ((0, 11), (0, 31), (1000, 10)):
        with pytest.raises(ValueError):
            tiling.label(copy, original)


@pytest.mark.parametrize(("vertices", "edges"), [(1000, 3000), (1000, 50_000), (30_000, 900_000)])
@pytest.mark.parametrize("generate", [web, social])
def test_sizes_are_met_and_seeds_decide(generate, vertices, edges):
    made = joined(generate(vertices, edges, 1))
    assert edges <= distinct(made) == len(made) <= 1.02 * edges
    assert np.array_equal(np.unique(made), np.arange(vertices))
    assert np.array_equal(made, joined(generate(vertices, edges, 1)))
    assert not np.array_equal(made, joined(generate(vertices, edges, 2)))


@pytest.mark.parametrize("generate", [web, social])
def test_impossible_sizes_are_refused(generate):
    with pytest.raises(ValueError, match="needs"):
        generate(1000, 10**6)


def test_the_social_graph_is_connected_with_hubs_and_no_locality(monkeypatch):
    edges = joined(social(20_000, 300_000))
    reached = np.arange(20_000) == 0
    for _ in range(30):
        reached[edges[reached[edges].any(axis=1)]] = True
    assert reached.all()
    assert min(np.bincount(ends).max() for ends in edges.T) > 200 * 15
    assert np.mean(np.abs(edges[:, 0] - edges[:, 1]) < 200) < 0.03
    monkeypatch.setattr(social_module, "BATCH_EDGES", 999)
    assert np.array_equal(joined(social(20_000, 300_000)), edges)


def test_the_web_graph_is_local_and_copies_links(tmp_path):
    figures = statistics(stored(web(50_000, 500_000), tmp_path / "web"))
    assert figures["links within 4096 ids, %"] > 60
    assert figures["links also in the last 7 lists, %"] > 65
    assert figures["in-degree 0, %"] < 1 and figures["in-degree 1, %"] > 30


def test_statistics_of_a_known_graph(tmp_path):
    figures = statistics(stored([np.array([[0, 2], [0, 3], [1, 2], [1, 0]])], tmp_path / "small"))
    assert (figures["in-degree 0, %"], figures["in-degree 1, %"], figures["largest in-degree"]) == (25, 50, 2)
    assert (figures["out-degree 0, %"], figures["links also in the last 7 lists, %"]) == (50, 25)


def test_text_is_what_python_prints():
    edges = np.array([[10**power - 1, 10**power] for power in range(16)] + [[10**16 - 1, 100_000_007]])
    file = io.BytesIO()
    write_edges([edges], file)
    assert file.getvalue().decode() == "".join(f"{source}\t{target}\n" for source, target in edges)
    assert [integer_argument(text) for text in ("12", "41M", "1.15B")] == [12, 41_000_000, 1_150_000_000]


@pytest.mark.parametrize("weights", [Weights(5), Weights(1000, 3), Weights(10**6, 8)])
def test_weights_span_their_range_and_are_printed_exactly(weights):
    edges, file = joined(social(100, 2000)), io.BytesIO()
    write_edges([edges[:7], edges[7:]], file, weights)
    printed, unit = np.loadtxt(io.BytesIO(file.getvalue())), 10**weights.decimals
    assert np.array_equal(printed, np.column_stack([edges, weights.units(edges) / unit]))
    assert printed[:, 2].min() == 1 / unit and weights.greatest / 2 < printed[:, 2].max() <= weights.greatest


def test_the_command_prints_the_same_edges():
    command = [sys.executable, "-m", "tools.web", "--vertices", "2k", "--edges", "9k", "--seed", "4"]
    text = subprocess.run(command, capture_output=True, check=True, cwd=Path(__file__).parents[2]).stdout
    assert np.array_equal(np.loadtxt(io.BytesIO(text), np.int64), joined(web(2000, 9000, 4)))
