"""Generated graphs against Jeh and Widom's iteration, through the public face."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oocsimrank
from tools import exact

PLAIN_ERROR, NORMALIZED_ERROR = 0.005, 0.02


@dataclass(frozen=True)
class Case:
    edges: list[tuple[int, int]]
    weights: list[float] | None
    kind: str
    """`directed`, `undirected`, or the side of a bipartite graph that is asked."""
    decay: float
    normalize: bool

    @property
    def is_bipartite(self):
        return self.kind in ("source", "target")

    @property
    def error(self):
        return NORMALIZED_ERROR if self.normalize else PLAIN_ERROR


@st.composite
def cases(draw, normalize=True):
    """Few vertices, so that self-loops, repeated edges, twins and short cycles are all common."""
    vertex = st.integers(0, draw(st.integers(2, 11)))
    edges = draw(st.lists(st.tuples(vertex, vertex), min_size=3, max_size=40))
    weight = st.integers(1, 3).map(float) | st.floats(-6, 6).map(lambda power: 10**power)
    return Case(
        edges,
        draw(st.none() | st.lists(weight, min_size=len(edges), max_size=len(edges))),
        draw(st.sampled_from(["directed", "undirected", "source", "target"])),
        draw(st.sampled_from([0.6, 0.3, 0.9])),
        normalize and draw(st.booleans()),
    )


def exact_scores(case):
    """The labels that are asked about, and their scores."""
    second_side = 100 * case.is_bipartite
    edges, weights = np.add(case.edges, (0, second_side)), case.weights and np.array(case.weights)
    if case.kind != "directed":
        opposite = edges[:, 0] != edges[:, 1]  # a self-loop is its own opposite
        weights = None if weights is None else np.concatenate([weights, weights[opposite]])
        edges = np.concatenate([edges, edges[opposite, ::-1]])
    labels, step = exact.transitions(edges, weights)
    scores = exact.exact_simrank(edges, case.decay, weights)
    if case.normalize:
        scores = exact.normalized(scores, exact.exact_diagonal(step, scores, case.decay))
    asked = (labels >= second_side) != (case.kind == "source")
    return (labels[asked] % 100).tolist(), scores[np.ix_(asked, asked)]


@contextlib.contextmanager
def indexed(case):
    table = pandas.DataFrame(case.edges, columns=["source", "target"])
    if case.weights:
        table["weight"] = case.weights
    options = {"weighted": bool(case.weights), "undirected": case.kind == "undirected", "threads": 1}
    with (
        tempfile.TemporaryDirectory() as folder,
        oocsimrank.convert(
            table, Path(folder) / "graph.zarr", bipartite=case.is_bipartite, **options
        ) as graph,
    ):
        graph.build_index(decay=case.decay, normalize=case.normalize)
        yield graph.side(case.kind) if case.is_bipartite else graph


def check_top_k(row, k, expected, error):
    """`expected` has the exact score of each vertex that may be in the row."""
    left_out = dict(expected)
    assert row.scores == pytest.approx([left_out.pop(vertex) for vertex in row.vertices], abs=error)
    assert len(row) <= k and np.all(np.diff(row.scores) <= 0) and np.all(row.scores > 0)
    assert max(left_out.values(), default=0) <= (row.scores[-1] if len(row) == k else 0) + error


def as_matrix(batches, labels):
    """Unordered pairs as a symmetric matrix. No pair may come twice."""
    scores = np.zeros((len(labels), len(labels)))
    for batch in batches:
        for source, target, score in zip(batch.sources, batch.targets, batch.scores, strict=True):
            u, v = labels.index(source), labels.index(target)
            assert u != v and not scores[u, v] and score > 0
            scores[u, v] = scores[v, u] = score
    return scores


def check_threshold(found, scores, threshold, error):
    others = scores - np.diag(scores.diagonal())
    assert np.all(np.abs(found - others)[found > 0] <= error)
    assert np.all(found[others > threshold + error] > 0)
    assert np.all(found[others < threshold - error] == 0)


@given(cases())
def test_pairs_rows_and_explanations_are_within_the_error(case):
    labels, scores = exact_scores(case)
    with indexed(case) as graph:
        for u, expected in zip(labels, scores, strict=True):
            row = graph.source(u, normalize=case.normalize)
            assert row.to_scipy().toarray()[0] == pytest.approx(expected, abs=case.error)
            pairs = graph.pairs([u] * len(labels), labels, normalize=case.normalize)
            assert pairs.scores == pytest.approx(expected, abs=case.error)
            assert graph.pair(labels[-1], u, normalize=case.normalize) == pairs.scores[-1]
            shares = graph.explain(u, labels[-1], normalize=case.normalize).shares
            assert shares.sum() == pytest.approx(pairs.scores[-1], rel=2e-5)


@given(cases(), st.integers(1, 12), st.data())
def test_a_top_k_leaves_out_nothing_better(case, k, data):
    labels, scores = exact_scores(case)
    some = data.draw(st.lists(st.sampled_from(labels), min_size=1, unique=True))
    with indexed(case) as graph:

        def check(sources, allowed, **options):
            means = scores[[labels.index(source) for source in sources]].mean(axis=0)
            expected = {v: means[labels.index(v)] for v in allowed if v not in sources}
            asked = sources if "together" in options else sources[0]
            check_top_k(graph.topk(asked, k, normalize=case.normalize, **options), k, expected, case.error)

        check(some, labels, together=True)
        for u in labels:
            check([u], labels)
            check([u], some, among=some)
            check([u], set(labels) - set(some), exclude=some)
            linked = () if case.is_bipartite else [v for edge in case.edges if u in edge for v in edge]
            check([u], set(labels) - set(linked), exclude_linked=True)


@given(cases(), st.floats(0.02, 0.7))
def test_all_pairs_and_all_top_ks(case, threshold):
    labels, scores = exact_scores(case)
    with indexed(case) as graph:
        found = as_matrix(graph.all_pairs(threshold, normalize=case.normalize), labels)
        check_threshold(found, scores, threshold, case.error)
        best = np.zeros(len(labels))
        for batch in graph.topk_all(1, normalize=case.normalize):
            sources, targets = np.searchsorted(labels, [batch.sources, batch.targets])
            assert batch.scores == pytest.approx(scores[sources, targets], abs=case.error)
            best[sources] += batch.scores
        assert best == pytest.approx((scores - np.diag(scores.diagonal())).max(axis=1), abs=case.error)


@given(cases(), st.floats(0.02, 0.7))
def test_the_join_finds_the_pairs_above_a_threshold(case, threshold):
    labels, scores = exact_scores(case)
    with indexed(case) as graph:
        joined = as_matrix(graph.join(threshold, normalize=case.normalize), labels)
        check_threshold(joined, scores, threshold, case.error)
        assert graph.count_join(threshold, normalize=case.normalize) == np.count_nonzero(joined) // 2
