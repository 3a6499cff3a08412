import shutil
import signal

import networkx
import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.join import job, plain
from oocsimrank.simrank.join.checking import task
from oocsimrank.simrank.join.filter import rounds, row_product
from oocsimrank.simrank.join.filter.norms import NORM_UNITS, certain_norms
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.store.layout import Store
from tests.cli.running import start
from tests.graphs import exact_simrank, random_graph, star
from tools.exact import transitions
from tools.tile import Tiling

TIE = 1e-6


def joined(graph, threshold, **options):
    found = [
        (u, v, s)
        for b in graph.join(threshold, **options)
        for u, v, s in zip(b.sources, b.targets, b.scores, strict=True)
    ]
    assert len({(u, v) for u, v, _ in found}) == len(found)
    return {(u, v): score for u, v, score in found}


def reaching(exact, threshold):
    return set(zip(*np.nonzero(np.triu(exact >= threshold, 1)), strict=True))


@pytest.mark.parametrize("decay", [0.6, 0.8, 0.9])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_enclose_the_join(indexed, seed, decay):
    edges = random_graph(seed)
    graph, exact = indexed(edges, decay=decay), exact_simrank(edges, decay)
    for threshold, gamma in ((0.03, 0.0), (decay / 3, 0.0), (decay / 2, 0.7), (decay, 0.0)):
        lower, upper = (joined(graph, threshold, mode=mode, gamma=gamma) for mode in ("lower", "upper"))
        found = joined(graph, threshold, gamma=gamma)
        assert set(lower) <= reaching(exact, threshold - TIE)
        assert reaching(exact, threshold - 1e-9) <= set(upper)
        assert set(lower) <= set(found) <= set(upper)
        assert graph.count_join(threshold, gamma=gamma) == len(found)
        assert reaching(exact, threshold + 0.005) <= set(found) <= reaching(exact, threshold - 0.005)
        for scores in (lower, found, upper):
            assert all(abs(score - exact[pair]) <= 0.005 for pair, score in scores.items())


def test_a_tie_reaches_the_threshold(indexed):
    graph = indexed(np.array([(0, 1), (0, 2), (3, 2), (4, 2)]))
    assert joined(graph, 0.2) == joined(graph, 0.2, mode="lower") == {(1, 2): 0.2}
    assert graph.count_join(0.20001) == 0


def test_gamma_narrows_the_bounds(indexed):
    graph = indexed(random_graph(1, 200))
    gaps = [
        graph.count_join(0.1, mode="upper", gamma=g) - graph.count_join(0.1, mode="lower", gamma=g)
        for g in (0, 0.5, 0.99)
    ]
    assert gaps[0] > gaps[1] > 10 * gaps[2]


def test_the_meeting_test_decides_without_an_index(tmp_path):
    edges = random_graph(3)
    graph, exact = oocsimrank.convert(edges, tmp_path / "bare.zarr"), exact_simrank(edges, 0.8)
    count = graph.count_join(0.15, verify="meeting", decay=0.8)
    assert len(reaching(exact, 0.154)) <= count <= len(reaching(exact, 0.146))
    graph.build_index(decay=0.8)
    found = joined(graph, 0.15, verify="meeting")
    assert len(found) == count
    assert all(abs(score - exact[pair]) <= 0.005 for pair, score in found.items())


def test_beta_only_loses_pairs_and_fewer_as_it_grows(indexed):
    graph = indexed(random_graph(1, 200))
    some, most, every = (set(joined(graph, 0.05, mode="lower", beta=beta)) for beta in (3, 1000, None))
    assert some < every
    assert len(some) < len(most) >= 0.98 * len(every)


def test_beta_leaves_the_printed_scores_within_the_error(indexed):
    edges = random_graph(1, 200)
    found, exact = joined(indexed(edges), 0.02, beta=10), exact_simrank(edges)
    assert np.mean([abs(score - exact[pair]) <= 0.005 for pair, score in found.items()]) >= 0.999


@pytest.fixture(scope="module")
def tiled(tmp_path_factory):
    """Scrambled copies, on which batched walks do the checking, and the result of an undisturbed join."""
    edges, path = random_graph(1), tmp_path_factory.mktemp("tiled") / "tiled.zarr"
    tiling = Tiling(edges, 11_000, seed=2)
    oocsimrank.convert(iter(tiling), path).build_index(error=0.03)
    with job.results_of(Store.open(path), JoinSettings(0.25), Runner(Budget.plan("2GiB", 2))) as results:
        return path, tiling, exact_simrank(edges), np.concatenate(list(results))


@pytest.mark.slow
def test_a_tiled_graph_has_the_pairs_of_its_tile(tiled):
    path, tiling, exact, found = tiled
    labels = oocsimrank.open(path).vertices()
    (copies, firsts), (other_copies, seconds) = (
        tiling.locate(labels[found[end]]) for end in ("source", "target")
    )
    assert np.array_equal(copies, other_copies)
    assert len(reaching(exact, 0.27)) <= len(found) / 11_000 <= len(reaching(exact, 0.23))
    assert np.mean(np.abs(found["score"] - exact[firsts, seconds]) <= 0.03) >= 0.999


@pytest.mark.slow
def test_spilling_and_a_disk_limit_change_nothing(tiled, tmp_path):
    store, runner = Store.open(tiled[0]), Runner(Budget(50 << 20, 1, reserved=0), tmp_dir=tmp_path)
    with pytest.raises(oocsimrank.ResourceError, match=r"max-disk.*higher threshold"):
        job.count(store, JoinSettings(0.25, max_disk="1MiB"), runner)
    with job.results_of(store, JoinSettings(0.25), runner) as results:
        assert np.array_equal(np.concatenate(list(results)), tiled[3])
    assert not list(tmp_path.iterdir())


KILL_ONCE_SAVED = """
import os, signal
from oocsimrank.simrank.join.filter import rounds
from oocsimrank.store.checkpoint import Job
rounds._UNSAVED_SECONDS = 0
save = Job.save
def save_and_die(self, **changes):
    save(self, **changes)
    if {!r} in changes:
        os.kill(os.getpid(), signal.SIGKILL)
Job.save = save_and_die
"""


@pytest.mark.slow
def test_a_killed_join_resumes(tiled, tmp_path):
    store = shutil.copytree(tiled[0], tmp_path / "tiled.zarr")
    options = ["--threshold", "0.25", "--memory", "330MiB", "--threads", "1", "-o", tmp_path / "pairs.tsv"]
    for state in ("round", "filtered"):
        with start("join", store, *options, prelude=KILL_ONCE_SAVED.format(state)) as process:
            assert process.wait() == -signal.SIGKILL
    with start("join", store, *options) as process:
        assert b"resuming" in process.communicate()[1]
    assert process.returncode == 0
    written, labels = np.loadtxt(tmp_path / "pairs.tsv", skiprows=1), oocsimrank.open(store).vertices()
    assert np.array_equal(written[:, :2].T, [labels[tiled[3]["source"]], labels[tiled[3]["target"]]])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pairs.tsv", "tiled.zarr"]


def test_a_normalized_join_needs_norms_and_refuses_more_pairs_of_twins_than_fit(
    indexed, tmp_path, monkeypatch
):
    graph = indexed(star(3))
    with pytest.raises(oocsimrank.StoreError, match="--normalize"):
        graph.count_join(0.5, normalize=True)
    graph = indexed(star(3000), normalize=True)
    assert graph.count_join(1, normalize=True) == 3000 * 2999 // 2
    usage = shutil.disk_usage(tmp_path)._replace(free=10 << 20)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(oocsimrank.ResourceError, match="--groups or --count"):
        graph.join(0.5, normalize=True).write(tmp_path / "pairs.tsv")


def test_a_normalized_join_stops_at_its_limit_on_disk_and_resumes(indexed, tmp_path):
    graph = indexed(random_graph(1, 600), normalize=True)
    whole = joined(graph, 0.1, normalize=True)
    with pytest.raises(oocsimrank.ResourceError, match="larger --max-disk"):
        graph.count_join(0.1, normalize=True, max_disk=9 * len(whole))
    assert list(tmp_path.glob("0.zarr.join-*/rows/*.part"))
    assert joined(graph, 0.1, normalize=True) == whole
    assert [path.name for path in tmp_path.iterdir()] == ["0.zarr"]


def test_a_star_is_counted_and_grouped_without_expanding_it(indexed):
    graph = indexed(star(100_000), decay=0.8)
    assert graph.count_join(0.5) == graph.count_join(0.8) == 100_000 * 99_999 // 2
    assert groups(graph, 0.5) == [(1, leaf) for leaf in range(1, 100_001)]
    assert 1 / 3 < graph.estimate_join(0.5)["pairs"] / 5e9 < 3


def groups(graph, threshold, **options):
    table = graph.groups(threshold, **options).to_pandas()
    return list(zip(table["group"], table["vertex"], strict=True))


def with_twins(seed):
    """Twins of every kind of vertex, each with out-links of its own."""
    random, edges = np.random.default_rng(seed), random_graph(seed, 60)
    for twin in range(edges.max() + 1, edges.max() + 60):
        parents = edges[edges[:, 1] == random.choice(edges[:, 1]), 0]
        children = random.choice(60, random.integers(3))
        edges = np.array([*edges, *((u, twin) for u in parents), *((twin, v) for v in children)])
    return np.unique(edges, axis=0)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_of_every_candidate_are_certain_and_close(tmp_path, monkeypatch, seed, weighted):
    edges, decay, gamma = with_twins(seed), (0.6, 0.8, 0.9)[seed % 3], (0.0, 0.8)[seed % 2]
    weights = 10.0 ** (edges[:, 0] % 5 * (seed % 3)) if weighted else None  # by source, so twins stay twins
    table = np.column_stack([edges, weights]) if weighted else edges
    graph = oocsimrank.convert(table, tmp_path / "graph.zarr", weighted=weighted)
    exact, seen = exact_simrank(edges, decay, weights), []
    verdicts = task._Checker.verdicts
    monkeypatch.setattr(
        task._Checker, "verdicts", lambda self, group: seen.append(group) or verdicts(self, group)
    )
    for threshold in (0.02, 0.1, 0.3):
        options = {"gamma": gamma, "decay": decay}
        assert graph.count_join(threshold, mode="lower", **options) <= len(reaching(exact, threshold - TIE))
        seen.clear()
        assert graph.count_join(threshold, mode="upper", **options) >= len(reaching(exact, threshold))
        pairs = np.concatenate(seen)
        scores = exact[pairs["source"], pairs["target"]]
        assert np.all((pairs["lower"] <= scores + TIE) & (scores <= pairs["upper"] + TIE))
        assert np.all(pairs["upper"] - pairs["lower"] <= (1 - gamma) * threshold + 2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_classes_of_twins_expand_to_their_pairs_and_groups(indexed, seed):
    edges = with_twins(seed)
    graph, exact = indexed(edges), exact_simrank(edges)
    for threshold in (0.08, 0.25):
        found = joined(graph, threshold)
        assert reaching(exact, threshold + 0.005) <= set(found) <= reaching(exact, threshold - 0.005)
        assert reaching(exact, threshold) <= set(joined(graph, threshold, mode="upper"))
        assert all(abs(score - exact[pair]) <= 0.005 for pair, score in found.items())
        assert graph.count_join(threshold) == len(found)
        components = networkx.connected_components(networkx.Graph(list(found)))
        assert groups(graph, threshold) == sorted((min(part), v) for part in components for v in part)


def test_a_row_that_outgrows_its_first_table_is_made_again(indexed):
    """A hub's sole follower scores 0.2 with 5,000 others of in-degree 3, and their children score 0.12."""
    others = np.arange(10, 5010)
    links = [
        (0 * others, others),
        (others + 5000, others),
        (others + 10_000, others),
        (others, others + 15_000),
    ]
    graph = indexed(np.concatenate([[(0, 1), (1, 2)], *map(np.column_stack, links)]))
    assert graph.count_join(0.115) == graph.count_join(0.115, mode="lower") == 10_000


def test_the_norms_are_bounded_from_above(tmp_path):
    edges = with_twins(1)
    oocsimrank.convert(edges, tmp_path / "graph.zarr")
    step, exact = transitions(edges)[1].toarray(), exact_simrank(edges)
    squares = 0.6 * np.einsum("iv,ij,jv->v", step, exact, step)
    with Workers(2) as workers:
        bounds = certain_norms(Store.open(tmp_path / "graph.zarr"), 0.6, 0, workers, bool)
    bounded = 0.6 * (bounds / NORM_UNITS) ** 2
    assert np.all(squares <= bounded + 1e-9)
    assert bounded.sum() < 2 * squares.sum()


@pytest.mark.parametrize("verify", ["series", "meeting"])
def test_a_cap_on_samples_that_binds_is_warned_of(indexed, verify):
    with pytest.warns(oocsimrank.AccuracyWarning, match="--max-samples"):
        indexed(random_graph(1, 200)).count_join(0.05, verify=verify, max_samples=16)


def test_a_join_that_cannot_fit_is_refused_with_a_threshold_that_can(indexed, tmp_path, monkeypatch):
    pairs_of_parents = [(parent, leaf) for leaf in range(2, 30_000) for parent in (0, 1)]
    graph = indexed(np.array(pairs_of_parents))
    usage = shutil.disk_usage(tmp_path)._replace(total=1 << 30, free=100 << 20)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(oocsimrank.ResourceError, match=r"--groups.* 0\.[34]\d* should fit"):
        graph.join(0.2).write(tmp_path / "pairs.tsv")
    assert graph.count_join(0.2) == 29_998 * 29_997 // 2
    assert [path.name for path in tmp_path.iterdir()] == ["0.zarr"]


def test_a_row_that_outgrows_the_memory_is_an_error_and_not_a_wrong_answer(indexed, monkeypatch):
    graph, make = indexed(random_graph(1, 200)), row_product.make_workspace
    monkeypatch.setattr(
        row_product, "make_workspace", lambda vertices, levels, capacity: make(vertices, levels, 16)
    )
    with pytest.raises(oocsimrank.ResourceError, match="--memory"):
        graph.count_join(0.01)


def test_norms_from_the_index_lose_no_pair(indexed, monkeypatch):
    decay = 0.6
    monkeypatch.setattr(plain, "_MAX_CERTAIN_EDGES", 0)
    for seed in range(3):
        edges = with_twins(seed)
        graph, exact = indexed(edges, decay=decay), exact_simrank(edges, decay)
        for threshold in (0.05, 0.2, decay / 2, decay):
            found = set(joined(graph, threshold))
            assert reaching(exact, threshold + 0.005) <= found <= reaching(exact, threshold - 0.005)
            assert reaching(exact, decay - TIE) <= found


def test_norms_keep_the_filter_from_pairing_the_followers_of_common_hubs(indexed, monkeypatch):
    """Each of 3,000 baskets has 20 of the same 40 items, so two score 0.03 at most. Two have one item."""
    items = np.random.default_rng(0).random((3000, 40)).argsort(axis=1)[:, :20]
    edges = np.column_stack([items.ravel(), 100 + np.arange(items.size) // 20])
    graph, read, in_reach = indexed(np.concatenate([edges, [(0, 50), (0, 51)]])), [], rounds.levels_in_reach
    monkeypatch.setattr(rounds, "levels_in_reach", lambda *given: read.append(given) or in_reach(*given))
    assert joined(graph, 0.05) == {(50, 51): 0.6}
    bounds, vertices = read[0]
    baskets = vertices[-3000:]
    assert np.all(baskets["role"] > 0)
    assert np.all(in_reach(bounds, vertices)[baskets["norm"]] <= baskets["level"].min())
