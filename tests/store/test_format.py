"""Stores of every version stay readable. The fixtures are never made again: a new format adds its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import oocsimrank
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import ARRAY_NAMES, Store
from tests.graphs import both_ways, exact_simrank
from tools.exact import exact_diagonal, normalized, transitions

FIXTURES = Path(__file__).parent / "fixtures"
EDGES = np.array([(0, 1), (0, 2), (1, 3), (2, 4), (4, 2), (3, 0)])
LABELS = {
    "v1-text.zarr": ["ant", "bee", "cat", "dog", "émeu"],
    "v1-mapped.zarr": [-5, 0, 7, 2**32, 2**63 - 1],
}
LINKS = [
    ("ant", "cat", 3),
    ("bee", "cat", 1),
    ("ant", "dog", 0.5),
    ("bee", "dog", 1.5),
    ("cat", "émeu", 1e-6),
    ("dog", "émeu", 1e6),
    ("dog", "fox", 2),
]
"""v2-weighted.zarr, and v3-updated.zarr, which has damped hubs and came to these edges by an update.
They and the next are indexed with norms, at decay 0.8 and error 0.001."""
RATINGS = [
    (user, f"film {film:03}", 1 + (user + film) % 5)
    for user, step in ((-1, 1), (7, 2), (8, 3), (9, 100))
    for film in range(0, 520, step)
]
"""v2-bipartite.zarr, weighted. The first user's list is long enough to be ranked."""
FANS = [(100 + fan % 7, fan) for fan in range(10, 70)] + [
    (fan, fan % 3 + step) for fan in range(10, 70) for step in (0, 1)
]
"""v2-rough.zarr, indexed at decay 0.8 as a large graph is, so that its norms are rough."""
each_fixture = pytest.mark.parametrize("name", LABELS)


@each_fixture
def test_an_old_store_gives_known_scores(name):
    labels, exact = LABELS[name], exact_simrank(EDGES, 0.8)
    with oocsimrank.open(FIXTURES / name) as graph:
        assert graph.vertices().tolist() == labels
        assert graph.pair(labels[1], labels[2]) == pytest.approx(0.413551, abs=0.001)
        scores = [graph.source(label).to_scipy().toarray()[0] for label in labels]
        assert np.abs(scores - exact).max() <= 0.001
        assert graph.topk(labels[3], 1, method="sampled").vertices.tolist() == [labels[4]]
    assert find_damage(Store.open(FIXTURES / name), *ARRAY_NAMES) == []


@each_fixture
def test_an_old_store_takes_a_new_index(name, tmp_path):
    with oocsimrank.open(shutil.copytree(FIXTURES / name, tmp_path / name)) as graph:
        graph.build_index(force=True)
        assert graph.pair(*LABELS[name][1:3]) == pytest.approx(exact_simrank(EDGES)[1, 2], abs=0.005)


@each_fixture
def test_plain_zarr_reads_a_store(name):
    root = zarr.open(FIXTURES / name, mode="r")
    metadata = root.attrs["oocsimrank"]
    assert (metadata["format_version"], metadata["vertices"], metadata["edges"]) == (1, 5, 6)
    for side, edges in (("out", EDGES), ("in", EDGES[:, ::-1])):
        owners = np.repeat(np.arange(5), np.diff(root[f"{side}/offsets"][:]))
        assert np.column_stack([owners, root[f"{side}/ids"][:]]).tolist() == sorted(edges.tolist())
    assert root[metadata["index"]["group"]]["diagonal"][0] == pytest.approx(1 - 0.8)
    if metadata["labels"] == "text":
        assert root["labels/text"][:].tobytes().decode() == "".join(LABELS[name])
    else:
        assert root["labels/values"][:].tolist() == LABELS[name]


def exact_of(rows, labels, undirected=False):
    """The plain and the normalized scores of weighted rows, at decay 0.8."""
    edges = np.array([(labels.index(source), labels.index(target)) for source, target, _ in rows])
    weights = np.array([weight for *_, weight in rows], float)
    if undirected:
        edges, weights = np.concatenate([edges, edges[:, ::-1]]), np.tile(weights, 2)
    scores = exact_simrank(edges, 0.8, weights, within=1e-6)
    return scores, normalized(scores, exact_diagonal(transitions(edges, weights)[1], scores, 0.8))


def test_a_weighted_store_gives_known_scores():
    labels = ["ant", "bee", "cat", "dog", "fox", "émeu"]
    plain, cosines = exact_of(LINKS, labels)
    with oocsimrank.open(FIXTURES / "v2-weighted.zarr") as graph:
        assert graph.vertices().tolist() == labels
        # The in-shares of cat are (3/4, 1/4), those of dog are (1/4, 3/4), and ant and bee have no in-links.
        assert graph.pair("cat", "dog") == pytest.approx(0.8 * 6 / 16, abs=0.001)
        assert graph.pair("cat", "dog", normalize=True) == pytest.approx(6 / 10, abs=0.004)
        for u, v in zip(*np.triu_indices(len(labels), 1), strict=True):
            assert graph.pair(labels[u], labels[v]) == pytest.approx(plain[u, v], abs=0.001)
            assert graph.pair(labels[u], labels[v], normalize=True) == pytest.approx(cosines[u, v], abs=0.004)


def test_a_version_3_store_gives_its_edges_and_known_scores_and_takes_an_update(tmp_path):
    labels = ["ant", "bee", "cat", "dog", "fox", "émeu"]
    graph = oocsimrank.open(shutil.copytree(FIXTURES / "v3-updated.zarr", tmp_path / "s"))
    for links in (LINKS, [*LINKS, ("fox", "cat", 2)]):
        graph.update(links[len(LINKS) :])
        assert sorted(graph.edges().to_pandas().itertuples(index=False, name=None)) == sorted(links)
        sources = [source for source, *_ in links]
        exact = exact_of([(u, v, weight / sources.count(u) ** 0.5) for u, v, weight in links], labels)
        for scores, normalize, error in zip(exact, (False, True), (0.001, 0.004), strict=True):
            row = graph.source("cat", normalize=normalize).to_scipy().toarray()[0]
            assert row == pytest.approx(scores[2], abs=error)


@pytest.mark.parametrize(("side", "source"), [("user", 7), ("film", "film 100"), ("film", "film 001")])
def test_a_bipartite_store_gives_known_scores(side, source):
    labels = [-1, 7, 8, 9, *sorted({film for _, film, _ in RATINGS})]
    exact = exact_of(RATINGS, labels, undirected=True)
    with oocsimrank.open(FIXTURES / "v2-bipartite.zarr") as graph:
        assert graph.side("user").vertices().tolist() + graph.side("film").vertices().tolist() == labels
        for scores, normalize, error in zip(exact, (False, True), (0.001, 0.004), strict=True):
            found, row = graph.side(side).topk(source, 3, normalize=normalize), scores[labels.index(source)]
            best = np.sort(np.delete(row, labels.index(source)))[::-1][:3]
            assert found.scores == pytest.approx(best, abs=error)
            assert found.scores == pytest.approx(row[list(map(labels.index, found.vertices))], abs=error)


def test_a_store_with_rough_norms_gives_known_plain_scores():
    scores, _ = exact_of([(*edge, 1) for edge in FANS], np.unique(FANS).tolist())
    store = Store.open(FIXTURES / "v2-rough.zarr")
    assert zarr.open(store.arrays()["norm_errors"], mode="r")[:4].any() and not find_damage(
        store, *ARRAY_NAMES
    )
    with oocsimrank.open(store.path) as graph:
        for hub in range(4):
            assert graph.source(hub).to_scipy().toarray()[0] == pytest.approx(scores[hub], abs=0.005)


@pytest.mark.parametrize("name", ["v2-weighted.zarr", "v2-bipartite.zarr", "v3-updated.zarr"])
def test_a_store_with_shares_is_sound_and_xarray_reads_it(name):
    store = Store.open(FIXTURES / name)
    assert store.document["format_version"] == int(name[1]) and find_damage(store, *ARRAY_NAMES) == []
    tree = xarray.open_datatree(store.path, engine="zarr", consolidated=False)
    for path in store.arrays().values():
        assert np.array_equal(tree[str(path.relative_to(store.path))], zarr.open(path, mode="r")[:])
    totals = np.bincount(tree["out/ids"], tree["out/shares"])
    assert totals == pytest.approx(np.minimum(tree["in/degrees"].values, 1))


def test_xarray_reads_every_array_of_a_new_store(tmp_path):
    with oocsimrank.convert(both_ways(EDGES), tmp_path / "s") as graph:
        graph.build_index(topk=True)
    tree = xarray.open_datatree(tmp_path / "s", engine="zarr", consolidated=False)
    for path in Store.open(tmp_path / "s").arrays().values():
        assert np.array_equal(tree[str(path.relative_to(tmp_path / "s"))], zarr.open(path, mode="r")[:])
