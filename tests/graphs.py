"""Small graphs for tests, and where the real ones are."""

from pathlib import Path

import numpy as np
import pytest

from tools.exact import both_ways, exact_simrank

__all__ = ["both_ways", "exact_simrank"]

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the shared data is not beside this clone")

REAL_GRAPHS = (
    "ca-GrQc",
    "ca-HepTh",
    "as20000102.undirected",
    "wiki-Vote",
    "wiki-Vote.reverse",
    "p2p-Gnutella08",
    "email-Enron",
)


def star(leaves):
    return np.array([(0, leaf) for leaf in range(1, leaves + 1)])


def clique(size):
    return np.array([(u, v) for u in range(size) for v in range(size) if u != v])


def cycle(size):
    return np.array([(u, (u + 1) % size) for u in range(size)])


def random_graph(seed, vertices=40):
    """Skewed degrees, self-loops, a clique, twins and vertices without in-links. Labels are 0 to n - 1."""
    random = np.random.default_rng(seed)
    edges = (vertices * random.random((random.integers(vertices, 4 * vertices), 2)) ** 2).astype(int)
    if seed % 2:
        edges = both_ways(edges)
    loops = np.repeat(random.integers(0, vertices, (3, 1)), 2, axis=1)
    members = random.choice(vertices, 5, replace=False)
    twins = [(parent, vertices + twin) for parent in members[:2] for twin in range(3)]
    roots = [(vertices + 3 + root, random.integers(vertices)) for root in range(2)]
    edges = np.concatenate([edges, loops, members[clique(5)], twins, roots])
    return np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
