import functools
import itertools

import pytest

import oocsimrank
from tests.graphs import DATA
from tools.exact import KnownGraph


@pytest.fixture
def indexed(tmp_path):
    """Makes an open, indexed graph of some edges."""
    numbers = itertools.count()

    def make(edges, compression="zstd", **settings):
        graph = oocsimrank.convert(edges, tmp_path / f"{next(numbers)}.zarr", compression=compression)
        graph.build_index(**settings)
        return graph

    return make


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """A real graph by name: the open store, what is known of it, some sources, and their exact rows."""

    @functools.cache
    def load(name):
        known = KnownGraph.read(DATA, name)
        return known, *known.sample(200)

    @functools.cache
    def make(name, error=0.005):
        graph = oocsimrank.convert(load(name)[0].edges, tmp_path_factory.mktemp("real") / "graph.zarr")
        graph.build_index(error=error)
        return graph, *load(name)

    return make
