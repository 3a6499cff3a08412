import numpy as np
import pytest

from tests.cli.running import make_store
from tests.graphs import both_ways, exact_simrank, random_graph

EDGES = random_graph(1)


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """A small store with both indexes, which no test changes."""
    return make_store(tmp_path_factory.mktemp("small"), EDGES, index=["--topk"])


@pytest.fixture(scope="session")
def coarse_store(tmp_path_factory):
    """For `verify`, whose samples grow with the inverse square of the index's error."""
    return make_store(tmp_path_factory.mktemp("coarse"), EDGES, index=["--error", 0.02])


@pytest.fixture(scope="session")
def exact():
    return exact_simrank(EDGES)


@pytest.fixture
def unindexed(tmp_path):
    return make_store(tmp_path, EDGES, index=None)


@pytest.fixture(scope="session")
def larger_store(tmp_path_factory):
    """Enough vertices for several checkpoints, and enough pairs to fill a pipe."""
    edges = both_ways(np.random.default_rng(0).integers(0, 1200, (2400, 2)))
    return make_store(tmp_path_factory.mktemp("larger"), edges, index=["--error", "0.02"])
