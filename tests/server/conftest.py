import pytest

import oocsimrank
from tests.server.running import serving
from tests.server.samples import EDGES, PEOPLE, RATINGS, TITLES


@pytest.fixture(scope="session")
def recipes(tmp_path_factory):
    """The path of a store with text labels and a normalized index."""
    path = tmp_path_factory.mktemp("server") / "recipes.zarr"
    with oocsimrank.convert(EDGES, path) as graph:
        graph.build_index(normalize=True)
    return path


@pytest.fixture(scope="session")
def server(recipes):
    with serving(recipes) as server:
        yield server


@pytest.fixture(scope="session")
def articles(tmp_path_factory):
    path = tmp_path_factory.mktemp("server") / "articles.zarr"
    with oocsimrank.convert([("index", label) for label in PEOPLE], path) as graph:
        graph.build_index()
    return path


@pytest.fixture(scope="session")
def article_server(articles):
    with serving(articles) as server:
        yield server


@pytest.fixture(scope="session")
def two_sided_server(tmp_path_factory):
    """Its labels are integers, and its index is not normalized."""
    path = tmp_path_factory.mktemp("server") / "ratings.zarr"
    with oocsimrank.convert(RATINGS, path, bipartite=True, columns=("user", "film")) as graph:
        graph.build_index()
    with serving(path) as server:
        yield server


@pytest.fixture(scope="session")
def named_server(tmp_path_factory):
    """Its films have titles, and user 1 has a name."""
    path = tmp_path_factory.mktemp("server") / "named.zarr"
    with oocsimrank.convert(RATINGS, path, sides=("user", "film")) as graph:
        graph.build_index(normalize=True)
        graph.side("film").set_names(TITLES)
        graph.side("user").set_names({1: "Ann"})
    with serving(path) as server:
        yield server
