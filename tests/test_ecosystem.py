"""The calls that stand in for NetworkX's, and that feed scikit-learn."""

import networkx
import numpy as np
import pytest
from sklearn.cluster import SpectralClustering
from sklearn.manifold import TSNE
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import KNeighborsClassifier

import oocsimrank

SIZE, LONE = 60, 3
CLASSES = np.arange(SIZE) // 20


def awkward_multigraph():
    graph = networkx.MultiDiGraph([(1, "1"), (1, "1"), (1, (0, 1)), (2.5, "1"), ("1", 1), (2.5, 2.5)])
    graph.add_edge(frozenset(), (0, 1), weight=3)
    graph.add_node("alone")
    return graph


@pytest.mark.parametrize(
    "graph", [networkx.karate_club_graph(), awkward_multigraph(), networkx.empty_graph(3)], ids=str
)
def test_simrank_similarity_is_that_of_networkx(graph):
    expected, (u, v, *_) = networkx.simrank_similarity(graph, tolerance=1e-7), graph
    found = oocsimrank.simrank_similarity(graph)
    assert list(found) == list(expected)
    for node in graph:
        assert found[node] == pytest.approx(expected[node], abs=0.005)
    expected = networkx.simrank_similarity(graph, u, importance_factor=0.5)
    assert oocsimrank.simrank_similarity(graph, u, importance_factor=0.5) == pytest.approx(
        expected, abs=0.005
    )
    score = oocsimrank.simrank_similarity(graph, u, v, 0.5)
    assert type(score) is float and score == pytest.approx(expected[v], abs=0.005)
    with pytest.raises(networkx.NodeNotFound):
        oocsimrank.simrank_similarity(graph, u, "missing")


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    """Three planted classes, and then some vertices without links."""
    planted = networkx.planted_partition_graph(3, 20, 0.5, 0.02, seed=0)
    planted.add_nodes_from(range(SIZE, SIZE + LONE))
    with oocsimrank.convert(planted, tmp_path_factory.mktemp("planted") / "graph.zarr") as graph:
        graph.build_index(normalize=True)
        yield graph


def test_each_row_has_itself_and_k_others_nearest_first(graph):
    matrix, scores = graph.knn_graph(5), graph.topk_all(5, normalize=True).to_scipy()
    columns, distances = matrix.indices.reshape(-1, 6), matrix.data.reshape(-1, 6)
    assert columns[:, 0].tolist() == list(range(SIZE + LONE)) and not distances[:, 0].any()
    assert all(len(set(row)) == 6 for row in columns) and (np.diff(distances) >= 0).all()
    assert distances[:, 1:] == pytest.approx(1 - np.take_along_axis(scores.toarray(), columns[:, 1:], 1))
    links = graph.knn_graph(5, "connectivity").toarray()
    assert (links == np.eye(SIZE + LONE) + (scores.toarray() > 0)).all()
    with pytest.raises(oocsimrank.UsageError, match="k must be below"):
        graph.knn_graph(SIZE + LONE)


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
def test_scikit_learn_finds_the_planted_classes(graph):
    distances = graph.knn_graph(16)
    places = TSNE(metric="precomputed", init="random", perplexity=5, random_state=0).fit_transform(distances)
    assert (
        KNeighborsClassifier().fit(places[:SIZE:2], CLASSES[::2]).score(places[1:SIZE:2], CLASSES[1::2]) > 0.9
    )
    clustering = SpectralClustering(
        3, affinity="precomputed_nearest_neighbors", n_neighbors=16, random_state=0
    )
    assert adjusted_rand_score(CLASSES, clustering.fit_predict(distances)[:SIZE]) > 0.9

    train, test = np.arange(0, SIZE, 2), np.arange(1, SIZE + LONE, 2)
    distances = graph.knn_graph(5, among=train)
    classifier = KNeighborsClassifier(5, metric="precomputed").fit(distances[train][:, train], CLASSES[train])
    assert np.mean(classifier.predict(distances[test][:, train])[: SIZE // 2] == CLASSES[1::2]) > 0.9
