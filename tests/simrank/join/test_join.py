import shutil
import signal

import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.join import job
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.store.layout import Store
from tests.cli.running import start
from tests.graphs import exact_simrank, random_graph, star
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
    count = graph.count_join(0.15, verify="meeting", decay=0.8, max_samples=50_000)
    assert len(reaching(exact, 0.154)) <= count <= len(reaching(exact, 0.146))
    graph.build_index(decay=0.8)
    found = joined(graph, 0.15, verify="meeting", max_samples=50_000)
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
    """Scrambled copies, on which swarms do the checking, and the result of an undisturbed join."""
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
from oocsimrank.simrank.join import filter
from oocsimrank.store.checkpoint import Job
filter._UNSAVED_SECONDS = 0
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


def test_one_hub_splits_its_shard(indexed):
    assert indexed(star(2000), decay=0.8).count_join(0.5) == 2000 * 1999 // 2
