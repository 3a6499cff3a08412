import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from oocsimrank.simrank.sampled_topk import bounds
from tests.graphs import exact_simrank, random_graph
from tools.exact import transitions


@pytest.mark.parametrize("decay", [0.6, 0.9])
@pytest.mark.parametrize("seed", range(4))
def test_with_exact_inputs_no_bound_is_below_a_score(seed, decay):
    edges, steps, farthest = random_graph(seed), 8, 1 + seed
    exact, step = exact_simrank(edges, decay), transitions(edges)[1].toarray()
    diagonal = np.diag(exact - decay * step.T @ exact @ step)
    walks = [np.linalg.matrix_power(step, t) for t in range(1, steps + 1)]
    gammas = np.sqrt([decay ** (t + 1) * diagonal @ walk**2 for t, walk in enumerate(walks)]).T
    distances = np.minimum(shortest_path(step > 0, directed=False, unweighted=True), farthest).astype(int)
    for source in range(len(exact)):
        alpha = np.zeros((steps, farthest + 1))
        for t, walk in enumerate(walks):
            np.maximum.at(alpha[t], distances[source], decay ** (t + 1) * diagonal * walk[:, source])
        ceilings = np.minimum(
            bounds.l1_bounds(alpha, decay)[distances[source]], bounds.l2_bounds(gammas[source], gammas, decay)
        )
        assert np.all(np.delete(ceilings - exact[source], source) >= -1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_high_scores(indexed, seed):
    edges = random_graph(seed, 150)
    graph, exact = indexed(edges, topk=True), exact_simrank(edges)
    np.fill_diagonal(exact, 0)
    for source in range(len(exact)):
        best, wanted = graph.topk(source, 3, method="sampled"), np.sort(exact[source])[::-1][:3]
        assert best.scores == pytest.approx(exact[source, best.vertices], abs=0.005)
        high = np.count_nonzero(wanted > 0.1)
        assert best.scores[:high] == pytest.approx(wanted[:high], abs=0.01)
