"""Each reason is given where exact iteration shows that it holds, and its remedy then gives a score."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.simrank.query import empty_answers
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.store.layout import Store
from tests.graphs import both_ways, exact_simrank, star

CHAIN = np.array([(0, 1), (1, 2), (2, 3)])


def name(vertex):
    return f"<{vertex}>"


def engine_of(edges, folder):
    oocsimrank.convert(edges, folder / "graph.zarr", threads=1).close()
    return Engine(Store.open(folder / "graph.zarr"), Budget.plan("512MiB", 1))


@pytest.mark.parametrize(
    ("edges", "source", "words"),
    [
        (CHAIN, 0, ["<0> has no in-links", "one way only", "--reverse", "--undirected", "--bipartite"]),
        (CHAIN, 2, ["<2>", "one way only", "--undirected"]),
        (both_ways(star(3)), 0, ["neighbours of <0> link to nothing else"]),
        (star(5000), 7, ["too small", "--error"]),
    ],
)
def test_why_a_row_is_empty(edges, source, words, tmp_path):
    reason = empty_answers.why_empty(engine_of(edges, tmp_path), source, name)
    assert [word for word in words if word not in reason] == []


def test_limits_are_blamed_only_if_there_was_something_to_limit(tmp_path):
    engine = engine_of(star(3), tmp_path)

    def reason(source, **options):
        return empty_answers.why_empty(engine, source, name, **options)

    assert "is 0.6, below 0.7: lower --min-score" in reason(1, best=0.6, min_score=0.7, filters=["--among"])
    assert "left by --among and --min-score:" in reason(1, best=0.6, min_score=0.1, filters=["--among"])
    assert "left by --exclude:" in reason(1, best=0.6, filters=["--exclude"])
    assert "no in-links" in reason(0, min_score=0.7, filters=["--among"])


def test_unequal_depth_names_the_vertex_and_the_steps(tmp_path):
    reason = empty_answers.why_zero(engine_of(CHAIN, tmp_path), 1, 3, name)
    assert "both reach <1>, but at unequal depth, after 0 and 2 steps" in reason and "--undirected" in reason


def test_why_there_are_no_pairs(tmp_path):
    store = engine_of(CHAIN, tmp_path).store
    assert "decay, which is 0.6: lower --threshold" in empty_answers.why_no_pairs(store, 0.7, "--threshold")
    assert "--normalize" in empty_answers.why_no_pairs(store, 0.5, "--threshold")
    assert empty_answers.why_no_pairs(store, 0.7, "--min-score", True).endswith("or more: lower --min-score")
    assert "--undirected" in empty_answers.why_no_pairs(store, 0, "--min-score")


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=3, max_size=8), st.booleans())
def test_reasons_are_true_and_remedies_work(edges, undirected):
    edges = np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
    edges = both_ways(edges) if undirected else edges
    vertices = np.arange(edges.max() + 1)
    exact = exact_simrank(edges)
    remedies = {
        "--undirected": exact_simrank(both_ways(edges)),
        "to itself": exact_simrank(np.concatenate([edges, np.column_stack([vertices, vertices])])),
    }
    with tempfile.TemporaryDirectory() as folder:
        engine = engine_of(edges, Path(folder))
        for u in vertices:
            reason = empty_answers.why_empty(engine, u, name)
            assert ("no in-links" in reason) == (u not in edges[:, 1])
            assert "too small" in reason or np.count_nonzero(exact[u]) == 1
            for v in vertices[:u]:
                reason = empty_answers.why_zero(engine, u, v, name)
                assert ("too rarely" in reason) == (exact[u, v] > 0)
                if "unequal depth" in reason:
                    (mended,) = (scores for words, scores in remedies.items() if words in reason)
                    assert mended[u, v] > 0
