"""The join's promise at the default settings, against Jeh and Widom's iteration."""

import functools

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from oocsimrank.simrank.join import plain
from oocsimrank.simrank.join.checking import by_batched_walks, by_sketches
from tests.awkward_graphs import FAMILIES
from tools.exact import exact_diagonal, normalized, transitions

pytestmark = pytest.mark.filterwarnings("error::oocsimrank.AccuracyWarning")


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """An indexed graph of a family, or its larger side, and its exact scores, plain and normalized."""

    @functools.cache
    def make(name, decay):
        family = FAMILIES[name](round(10 * decay))
        graph, exact = family.convert(tmp_path_factory.mktemp(name) / "graph.zarr"), family.exact(decay)
        graph.build_index(decay=decay, normalize=decay == 0.6)
        diagonal = exact_diagonal(transitions(*family.links())[1], exact, decay)
        both = np.stack([exact, normalized(exact, diagonal)])
        if family.bipartite:
            graph, both[:, np.unique(family.edges[:, 0])] = graph.side("right"), 0
        return graph, *both

    return make


def threshold_for(exact, pairs):
    """One that about so many pairs reach, so that most of those lie close to it."""
    return float(np.sort(exact[np.triu_indices(len(exact), 1)])[-pairs])


def assert_within_error(batches, exact, threshold, error):
    found = batches.to_pandas()
    sources, targets = (found[end].to_numpy(int) for end in ("source", "target"))
    assert len(found) == len(set(zip(sources, targets, strict=True))) > 0
    assert np.abs(found["score"] - exact[sources, targets]).max() <= error
    assert exact[sources, targets].min() >= threshold - error
    missing = np.triu(exact >= threshold + error, 1)
    missing[sources, targets] = False
    assert not missing.any()
    return np.column_stack([sources, targets])


@pytest.mark.parametrize("decay", [0.6, 0.8, 0.9])
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("sketching", "pairs"), [(True, 8000), (False, 600)], ids=["sketches", "batched"])
def test_scores_and_pairs_are_within_the_error(awkward, monkeypatch, name, decay, sketching, pairs):
    monkeypatch.setattr(plain, "favours_sketches", lambda store, candidates: sketching)
    if not sketching:  # as in the large graphs that get batched walks, the filter takes norms from the index
        monkeypatch.setattr(plain, "_MAX_CERTAIN_EDGES", 0)
    graph, exact, _ = awkward(name, decay)
    threshold = max(0.05, threshold_for(exact, pairs))
    assert_within_error(graph.join(threshold), exact, threshold, 0.005)


@pytest.mark.parametrize("way", [by_sketches, by_batched_walks], ids=["sketches", "batched"])
def test_the_heaviest_walk_is_repeated_until_the_error_is_met(awkward, monkeypatch, way):
    monkeypatch.setattr(plain, "favours_sketches", lambda store, candidates: way is by_sketches)
    monkeypatch.setattr(way, "MASSES", way.MASSES._replace(most_mass=2048))
    graph, exact, _ = awkward("wild_weights", 0.8)
    assert_within_error(graph.join(0.55), exact, 0.55, 0.005)


@pytest.mark.parametrize("name", ["loops", "wild_weights"])
def test_first_meetings_decide_within_the_error(awkward, name):
    graph, exact, _ = awkward(name, 0.9)
    threshold = threshold_for(exact, 100)
    assert_within_error(graph.join(threshold, verify="meeting"), exact, threshold, 0.005)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_normalized_join_is_within_its_error_and_counts_and_groups_the_same_pairs(awkward, name):
    graph, _, exact = awkward(name, 0.6)
    pairs = assert_within_error(graph.join(0.9, normalize=True), exact, 0.9, 0.02)
    assert graph.count_join(0.9, normalize=True) == len(pairs)
    assert len(pairs) / 3 < graph.estimate_join(0.9, normalize=True)["pairs"] < 3 * len(pairs)
    links = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), exact.shape)
    components, members = connected_components(links, directed=False)[1], np.unique(pairs)
    least = np.unique(components, return_index=True)[1][components]
    groups = graph.groups(0.9, normalize=True).to_pandas().astype(int)
    assert groups.to_numpy().tolist() == sorted(np.column_stack([least[members], members]).tolist())
