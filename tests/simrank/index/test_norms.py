import shutil

import numpy as np
import pytest

import oocsimrank
from oocsimrank.simrank.settings import tolerance_for
from oocsimrank.store import layout
from tests.graphs import exact_simrank, random_graph
from tests.simrank.index.awkward import FAMILIES, tiny_side
from tests.simrank.index.stored import FIXTURES, array_of, diagonal_of, files_of, make_store, row_errors
from tools.exact import exact_diagonal, normalized, transitions


@pytest.mark.parametrize("weighted", [False, True])
def test_the_norms_follow_from_the_diagonal(tmp_path, weighted):
    edges = random_graph(3, 200)
    weights = 10 ** np.random.default_rng(0).uniform(0, 2, len(edges)) if weighted else None
    path = make_store(tmp_path / "g", edges, weights)
    oocsimrank.open(path).build_index(normalize=True)
    norms = array_of(path, layout.NORMS)
    assert norms**2 == pytest.approx(1 - diagonal_of(path), abs=1e-6)
    assert np.array_equal(norms == 0, transitions(edges, weights)[1].sum(axis=0) == 0)
    assert layout.Store.open(path).index["least_norm"] == norms[norms > 0].min()


@pytest.mark.parametrize("decay", [0.6, 0.8, 0.9])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_index_keeps_to_its_half_of_the_error_on_awkward_graphs(tmp_path, family, decay):
    edges, weights = family(np.random.default_rng(int(10 * decay)), 200)
    path, step = make_store(tmp_path / "g", edges, weights), transitions(edges, weights)[1]
    exact = exact_simrank(edges, decay, weights, 1e-5)
    for normalize, share in ((False, 0.003), (True, 0.011)):
        oocsimrank.open(path, threads=1).build_index(decay=decay, normalize=normalize)
        assert np.quantile(row_errors(path, step, exact, decay, normalize), 0.99) < share


def test_thousands_of_alike_vertices_do_not_spoil_each_others_rows(tmp_path):
    """Each row has thousands of scores near 1, so its error is that of nearly the worst norm of all."""
    edges, weights = tiny_side(np.random.default_rng(0), 3000)
    path, step = make_store(tmp_path / "g", edges, weights), transitions(edges, weights)[1]
    oocsimrank.open(path).build_index(normalize=True)
    up, down, few = step[:16, 16:].toarray(), step[16:, :16].toarray(), np.eye(16)
    for _ in range(30):  # Jeh and Widom's iteration, two steps at a time, on the tiny side alone
        squares = 0.6 * (up * (few @ up)).sum(axis=0)
        few = 0.36 * (up @ down).T @ few @ (up @ down) + 0.6 * (down.T * (1 - squares)) @ down
        np.fill_diagonal(few, 1)
    ratios, cosines = np.sqrt(squares) / array_of(path, layout.NORMS)[16:], 0.6 * up.T[:300] @ few @ up
    cosines /= np.sqrt(squares[:300, None] * squares)
    np.fill_diagonal(cosines, 0)
    assert np.quantile(np.abs(cosines * (ratios[:300, None] * ratios - 1)).max(axis=1), 0.99) < 0.01


@pytest.mark.parametrize("groups", [10, 1000, 25_000])
def test_a_hubs_norm_is_relatively_accurate(tmp_path, groups):
    """The hub's 50,000 in-neighbours lie in groups that share a parent."""
    fans = 1 + np.arange(50_000)
    edges = np.concatenate([np.stack([fans, 0 * fans], 1), np.stack([60_000 + fans % groups, fans], 1)])
    oocsimrank.open(make_store(tmp_path / "g", edges)).build_index(normalize=True)
    wanted = np.sqrt((0.6 + 0.36 * (len(fans) / groups - 1)) / len(fans))
    assert array_of(tmp_path / "g", layout.NORMS)[0] == pytest.approx(wanted, rel=0.012)


def test_norms_are_added_without_force_and_then_kept(tmp_path):
    later = make_store(tmp_path / "later", random_graph(1))
    at_once = shutil.copytree(later, tmp_path / "at once")
    oocsimrank.open(at_once).build_index(topk=True, normalize=True)
    for options in ({"topk": True}, {"normalize": True}, {}):
        oocsimrank.open(later).build_index(**options)
    assert files_of(later) == files_of(at_once)


def test_a_normalized_query_is_told_what_the_index_lacks(tmp_path):
    path = make_store(tmp_path / "g", random_graph(1))
    oocsimrank.open(path).build_index(decay=0.8)
    with pytest.raises(oocsimrank.StoreError, match=r"--decay 0\.8 --normalize` first"):
        tolerance_for(layout.Store.open(path), None, normalize=True)
    oocsimrank.open(path).build_index(decay=0.8, normalize=True)
    store = layout.Store.open(path)
    assert tolerance_for(store, None, normalize=True) == tolerance_for(store, 0.02, normalize=True) == 0.01
    with pytest.raises(oocsimrank.StoreError, match=r"--error 0\.0025 --normalize --force"):
        tolerance_for(store, 0.01, normalize=True)


@pytest.mark.parametrize(("given", "topk"), [({}, True), ({"decay": 0.8}, False)])
def test_a_released_index_with_rough_norms_is_finished_in_place(tmp_path, given, topk):
    edges = [(100 + fan % 7, fan) for fan in range(10, 70)]
    edges += [(fan, fan % 3 + step) for fan in range(10, 70) for step in (0, 1)]
    exact = exact_simrank(edges, 0.8)
    cosines = normalized(exact, exact_diagonal(transitions(edges)[1], exact, 0.8))
    path = shutil.copytree(FIXTURES / "v2-rough.zarr", tmp_path / "g")
    with oocsimrank.open(path) as graph:
        assert graph.pair(0, 1) == pytest.approx(exact[0, 1], abs=0.005)
        assert not graph.info()["index"]["normalize"]
        with pytest.raises(oocsimrank.StoreError, match=r"--decay 0\.8 --normalize` first"):
            graph.topk(0, 3, normalize=True)
        graph.build_index(decay=0.8, topk=topk)
        assert np.array_equal(diagonal_of(path), diagonal_of(FIXTURES / "v2-rough.zarr"))

        graph.build_index(normalize=True, **given)
        index = graph.info()["index"]
        assert (index["decay"], index["topk"], index["normalize"]) == (0.8, topk, True)
        assert not list(path.glob("*/norm_errors"))
        for hub in range(4):
            row = graph.source(hub, normalize=True).to_scipy().toarray()[0]
            assert row == pytest.approx(cosines[hub], abs=0.02)
