"""The index of an updated graph: which vertices walk again, and that error does not creep."""

import shutil

import numpy as np
import pandas
import pytest

import oocsimrank
from bench.creep import replay
from oocsimrank.simrank.index import passes, update_rule
from oocsimrank.store import layout
from oocsimrank.store.layout import Store
from tests.graphs import exact_simrank, random_graph
from tests.simrank.index.stored import array_of, diagonal_of, files_of, row_errors
from tools.exact import exact_diagonal, transitions


@pytest.fixture
def walked(monkeypatch):
    """The ids of the vertices that have walked."""
    vertices, improve = set(), update_rule.improve

    def recorded(rule, statistics, updates):
        vertices.update(updates["vertex"].tolist())
        improve(rule, statistics, updates)

    monkeypatch.setattr(update_rule, "improve", recorded)
    return vertices


def indexed(edges, path, **settings):
    graph = oocsimrank.convert(np.asarray(edges), path, threads=1)
    graph.build_index(**settings)
    return graph


def truth(graph, edges, decay=0.6):
    """P and the exact scores, also of the vertices that have lost every link."""
    alone = np.repeat(graph.vertices(), 2).reshape(-1, 2)
    edges = np.unique(edges, axis=0)
    links, weights = np.r_[edges, alone], np.r_[np.ones(len(edges)), np.zeros(len(alone))]
    return transitions(links, weights)[1], exact_simrank(links, decay, weights, 1e-5)


@pytest.mark.parametrize(("normalize", "decay", "share"), [(False, 0.8, 0.003), (True, 0.6, 0.011)])
def test_error_does_not_creep(tmp_path, normalize, decay, share):
    random = np.random.default_rng(0)
    edges = random.permutation(np.unique(random_graph(2, 500), axis=0))
    graph = indexed(edges[72:], tmp_path / "g", normalize=normalize, decay=decay)
    edges = replay(graph, edges[72:], np.split(edges[:72], 12), random)
    assert layout.DRIFT in Store.open(tmp_path / "g").arrays()
    errors = row_errors(tmp_path / "g", *truth(graph, edges, decay), decay, normalize)
    assert np.quantile(errors, 0.99) < share


def test_only_the_changed_part_of_a_graph_walks_again(tmp_path, walked):
    part = random_graph(1, 100)
    graph = indexed(np.r_[part, part + 1000], tmp_path / "g", normalize=True)
    before, size = array_of(tmp_path / "g", layout.NORMS), part.max() + 1
    walked.clear()
    graph.update(add=np.array([(-1, 3), (-1, 4), (7, 90)]), remove_vertices=[5, 6])
    assert walked and max(walked) < size - 1
    assert array_of(tmp_path / "g", layout.NORMS)[-size:] == pytest.approx(before[-size:], rel=1e-6)


def test_changes_too_small_to_matter_add_up(tmp_path, walked):
    """Vertex 0 has the in-neighbours 1 and 2, and 3 is the only one of 2. Little by little 1 turns to 3."""
    rows = {"source": [1, 2, 3, 4, 0], "target": [0, 0, 2, 1, 5], "weight": [1.0] * 5}
    graph = oocsimrank.convert(pandas.DataFrame(rows), tmp_path / "g", weighted=True, threads=1)
    graph.build_index()
    has_walked = []
    for step in range(1, 9):
        walked.clear()
        graph.update(add=[(3, 1, 0.006 + step * 1e-9)])
        has_walked.append(0 in walked)
    assert 1 <= sum(has_walked) <= 3
    assert diagonal_of(tmp_path / "g")[0] == pytest.approx(0.7 - 0.18 * 0.048 / 1.048, abs=0.003)


def test_a_change_far_up_two_chains_is_felt_where_they_join(tmp_path):
    chains = [(10 * side + i + 1, 10 * side + i) for side in (1, 2) for i in range(3)]
    edges = [*chains, (10, 0), (20, 0), (0, 1), (30, 13), (31, 23)]
    indexed(edges, tmp_path / "g").update(add=[(30, 23)], remove=[(31, 23)])
    assert diagonal_of(tmp_path / "g")[0] == pytest.approx(0.7 - 0.6**5 / 2, abs=0.003)


def test_a_vertex_walks_again_when_its_error_is_no_longer_diluted(tmp_path, walked):
    """Nothing follows the last 100 vertices, until each gets two followers that have no other in-link."""
    random, noisy = np.random.default_rng(0), 200 + np.arange(100)
    edges = np.r_[random_graph(1, 100), np.c_[random.integers(100, size=2000), np.repeat(noisy, 20)]]
    edges = np.r_[edges, np.c_[np.zeros(700, int), 1000 + np.arange(700)]]
    added = np.c_[np.repeat(noisy, 2), 300 + np.arange(200)]
    graph = indexed(edges, tmp_path / "g")
    walked.clear()
    graph.update(add=added)
    ids = np.searchsorted(graph.vertices(), noisy)
    assert walked == set(ids.tolist())
    exact = exact_diagonal(*truth(graph, np.r_[edges, added]))
    assert np.std(diagonal_of(tmp_path / "g")[ids] - exact[ids]) < 0.0025


def test_a_large_change_gets_a_whole_index(tmp_path):
    edges, added = random_graph(1), random_graph(2)
    indexed(edges, tmp_path / "updated", normalize=True).update(add=added)
    indexed(np.r_[edges, added], tmp_path / "fresh", normalize=True)
    assert layout.DRIFT not in Store.open(tmp_path / "updated").arrays()
    assert np.array_equal(diagonal_of(tmp_path / "updated"), diagonal_of(tmp_path / "fresh"))


@pytest.mark.parametrize("stage", ["_save_estimates", "_finish_pass", "write_diagonal"])
def test_an_interrupted_update_resumes_to_the_same_index(tmp_path, monkeypatch, stage):
    indexed(random_graph(1, 200), tmp_path / "whole").close()
    shutil.copytree(tmp_path / "whole", tmp_path / "resumed")
    oocsimrank.open(tmp_path / "whole").update(add=[(150, 160)])

    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(passes, stage, interrupted)
        oocsimrank.open(tmp_path / "resumed").update(add=[(150, 160)])
    oocsimrank.open(tmp_path / "resumed").update(add=[(150, 160)])
    assert files_of(tmp_path / "resumed") == files_of(tmp_path / "whole")
