"""Generated graphs against Jeh and Widom's iteration, through the public face."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import oocsimrank
from tests.graphs import both_ways, exact_simrank

ERROR = 0.005


@dataclass(frozen=True)
class Case:
    edges: list[tuple[int, int]]
    undirected: bool
    decay: float


@st.composite
def cases(draw):
    """Few vertices, so that self-loops, repeated edges, twins and short cycles are all common."""
    vertex = st.integers(0, draw(st.integers(2, 11)))
    edges = draw(st.lists(st.tuples(vertex, vertex), min_size=3, max_size=40))
    return Case(edges, draw(st.booleans()), draw(st.sampled_from([0.6, 0.3, 0.9])))


@contextlib.contextmanager
def indexed(case):
    """The open graph, its labels, and its exact scores in their order."""
    edges = np.array(case.edges)
    exact = exact_simrank(both_ways(edges) if case.undirected else edges, case.decay)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.zarr"
        with oocsimrank.convert(edges, path, undirected=case.undirected, threads=1) as graph:
            graph.build_index(decay=case.decay, error=ERROR)
            yield graph, np.unique(edges).tolist(), exact


def as_matrix(batches, labels):
    """Unordered pairs as a symmetric matrix. No pair may come twice."""
    scores = np.zeros((len(labels), len(labels)))
    for batch in batches:
        for source, target, score in zip(batch.sources, batch.targets, batch.scores, strict=True):
            u, v = labels.index(source), labels.index(target)
            assert u != v and not scores[u, v] and score > 0
            scores[u, v] = scores[v, u] = score
    return scores


def check_threshold(found, exact, threshold):
    others = exact - np.eye(len(exact))
    assert np.all(np.abs(found - others)[found > 0] <= ERROR)
    assert np.all(found[others > threshold + ERROR] > 0)
    assert np.all(found[others < threshold - ERROR] == 0)


@given(cases(), st.integers(1, 12))
def test_local_queries_are_within_the_error(case, k):
    with indexed(case) as (graph, labels, exact):
        for u, label in enumerate(labels):
            scores = graph.pairs([label] * len(labels), labels).scores
            assert np.abs(scores - exact[u]).max() <= ERROR
            assert graph.pair(labels[-1], label) == scores[-1]

            row = graph.source(label)
            assert np.abs(row.to_scipy().toarray()[0] - exact[u]).max() <= ERROR
            assert np.all(np.diff(row.scores) <= 0) and np.all(row.scores > 0)

            best = graph.topk(label, k)
            chosen = [labels.index(vertex) for vertex in best.vertices]
            assert u not in chosen and len(set(chosen)) == len(chosen) <= k
            assert np.all(np.abs(best.scores - exact[u, chosen]) <= ERROR)
            bar = best.scores[-1] if len(best) == k else 0
            assert np.all(np.delete(exact[u], [u, *chosen]) <= bar + ERROR)


@given(cases(), st.floats(0.02, 0.7))
def test_all_pairs_and_the_join_find_the_pairs_above_a_threshold(case, threshold):
    with indexed(case) as (graph, labels, exact):
        check_threshold(as_matrix(graph.all_pairs(threshold), labels), exact, threshold)
        joined = as_matrix(graph.join(threshold), labels)
        check_threshold(joined, exact, threshold)
        assert graph.count_join(threshold) == np.count_nonzero(joined) // 2
