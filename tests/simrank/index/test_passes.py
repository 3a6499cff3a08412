import shutil
import signal

import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.index.build import build_index
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.store.layout import Store
from tests.cli.running import start
from tests.graphs import both_ways, clique, cycle, exact_simrank, random_graph, star
from tests.simrank.index.stored import diagonal_of, files_of, make_store
from tools.exact import series_rows, transitions
from tools.web import web


def test_the_papers_star(indexed, tmp_path):
    indexed(both_ways(star(3)), decay=0.8, error=1e-5)
    assert diagonal_of(tmp_path / "0.zarr") == pytest.approx([23 / 75, 1 / 5, 1 / 5, 1 / 5], abs=1e-5)


@pytest.mark.parametrize("decay", [0.05, 0.6, 0.9])
@pytest.mark.parametrize("size", [3, 7, 40])
def test_cliques(indexed, size, decay):
    others = size - 1
    score = decay * (size - 2) / (others**2 - decay * (others**2 - (size - 2)))
    assert indexed(clique(size), decay=decay, error=1e-3).pair(0, 1) == pytest.approx(score, abs=1e-3)


@pytest.mark.parametrize("decay", [0.6, 0.9])
def test_a_cycle_of_twin_layers_converges(indexed, decay):
    """Its equations have complex eigenvalues, on which an undamped pass diverges."""
    edges = [(2 * u + a, 2 * v + b) for u, v in cycle(5) for a in (0, 1) for b in (0, 1)]
    graph = indexed(np.array(edges), decay=decay, error=1e-4)
    assert graph.pair(0, 1) == pytest.approx(decay / (2 - decay), abs=1e-4)
    assert graph.pair(0, 2) == 0
    assert graph.info()["index"]["unsettled"] == 0


@pytest.mark.parametrize("decay", [0.6, 0.8, 0.9])
@pytest.mark.parametrize("seed", range(4))
def test_the_diagonal_gives_exact_simrank_within_its_share(indexed, tmp_path, seed, decay):
    edges = random_graph(seed)
    indexed(edges, decay=decay, error=0.002, seed=seed)
    step = transitions(edges)[1]
    found = series_rows(step, diagonal_of(tmp_path / "0.zarr"), np.arange(step.shape[0]), decay, terms=150)
    np.fill_diagonal(found, 1)
    assert np.abs(found - exact_simrank(edges, decay)).max() < 0.001


def test_alike_neighbours_that_are_adjacent_in_a_long_list_are_noticed(indexed, tmp_path):
    """Vertex 0 has 40 runs of 1,000 twins as in-neighbours. Even spacing would seldom pick two twins."""
    pages = np.arange(1000, 41_000)
    indexed(np.concatenate([np.stack([pages, 0 * pages], 1), np.stack([pages // 1000, pages], 1), [(0, 99)]]))
    correction = 0.6 * 0.6 * 999 / len(pages)
    assert diagonal_of(tmp_path / "0.zarr")[0] == pytest.approx(1 - 0.6 / len(pages) - correction, abs=0.004)


@pytest.mark.parametrize(("sharing", "is_direct"), [(1, False), (2, True), (4, True)])
def test_diluted_tolerances_keep_the_most_exposed_pairs_within_the_error(
    indexed, tmp_path, sharing, is_direct
):
    """Each pair takes the errors of `sharing` noisy vertices, directly or through one more vertex."""
    random, pool, noisy = np.random.default_rng(sharing), np.arange(2, 1502), np.arange(1502, 1902)
    edges = [(page % 2, page) for page in pool[:700]]
    edges += [(page, vertex) for vertex in noisy for page in random.choice(pool, 1000, replace=False)]
    groups = noisy.reshape(-1, sharing)
    firsts = noisy[-1] + 1 + 2 * np.arange(len(groups))
    if not is_direct:
        groups = firsts[-1] + 2 + np.arange(len(noisy))[:, None]
        edges += zip(noisy, groups[:, 0], strict=True)
    for first, group in zip(firsts, groups, strict=True):
        edges += [(vertex, first + second) for vertex in group for second in (0, 1)]
    edges = np.array(edges)
    indexed(edges)
    step = transitions(edges)[1]
    rows = series_rows(step, diagonal_of(tmp_path / "0.zarr"), firsts, 0.6, terms=6)
    exact = exact_simrank(edges, within=0.1)  # four iterations, which are exact on five layers
    errors = rows[np.arange(len(firsts)), firsts + 1] - exact[firsts, firsts + 1]
    assert np.sqrt(np.mean(errors**2)) < 0.0015
    assert np.quantile(np.abs(errors), 0.99) < 0.005


def test_overrides_are_obeyed(indexed):
    with pytest.warns(oocsimrank.AccuracyWarning, match="--samples 50"):
        facts = indexed(clique(6), samples=50, passes=2, steps=4).info()["index"]
    assert (facts["samples"], facts["passes_run"], facts["steps"]) == (50, 2, 4)


@pytest.fixture(scope="module", params=["plain", "weighted"])
def crawl(tmp_path_factory, request):
    """A store too large for the tightest cache, and the files of its undisturbed index."""
    folder, edges = tmp_path_factory.mktemp("crawl"), np.concatenate(list(web(60_000, 2_400_000, seed=1)))
    weights = None if request.param == "plain" else 10 ** np.random.default_rng(0).uniform(0, 2, len(edges))
    make_store(folder / "bare.zarr", edges, weights)
    shutil.copytree(folder / "bare.zarr", folder / "whole.zarr")
    oocsimrank.open(folder / "whole.zarr", threads=2).build_index(error=0.05)
    return folder / "bare.zarr", files_of(folder / "whole.zarr")


@pytest.mark.parametrize(("working", "threads"), [(20 * MIB, 1), (64 * MIB, 3)])
def test_threads_and_budget_do_not_change_a_bit(crawl, tmp_path, working, threads):
    store = Store.open(shutil.copytree(crawl[0], tmp_path / "copy.zarr"))
    build_index(store, IndexSettings(error=0.05), False, False, Runner(Budget(working, threads, reserved=0)))
    assert files_of(store.path) == crawl[1]


def test_the_seed_matters(indexed, tmp_path):
    for seed in (0, 1):
        indexed(random_graph(1, 300), seed=seed)
    assert not np.array_equal(diagonal_of(tmp_path / "0.zarr"), diagonal_of(tmp_path / "1.zarr"))


# Counting syncs, and not seconds, makes the kills gather on a machine of any speed.
KILL_AT_A_SYNC = """
import itertools, os, signal
from oocsimrank.simrank.index import passes
passes.checkpoint_seconds = lambda began: 0
syncs = itertools.count(1)
os.fsync = lambda descriptor: next(syncs) == {} and os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.slow
@pytest.mark.parametrize("crawl", ["plain"], indirect=True)
def test_kills_between_any_two_writes_do_not_change_a_bit(crawl, tmp_path):
    store, statuses = shutil.copytree(crawl[0], tmp_path / "copy.zarr"), []
    while 0 not in statuses:
        prelude = KILL_AT_A_SYNC.format(1 + 2 * len(statuses))
        with start("index", store, "--error", 0.05, "--threads", 1, prelude=prelude) as process:
            statuses.append(process.wait())
        assert statuses[-1] in (0, -signal.SIGKILL)
    assert len(statuses) > 4
    assert files_of(store) == crawl[1]
